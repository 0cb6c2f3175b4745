"""Target: peak memory is at most `max_memory` plus 20 vectors, and the solve converges."""

from asv_benchmarks import memory
from asv_benchmarks.measure import track


class Memory:
    """n = 5e4, with `max_memory` of 4 and of 50 vectors."""

    params = (4, 50)
    param_names = ("budget",)

    def setup_cache(self) -> dict:
        return {budget: memory.measure(50_000, budget, stiffness=1e4) for budget in self.params}

    track_solved = track("solved", "solved")
    track_products = track("products", "products")
    track_products_per_iteration = track("per_iteration", "ratio")
    track_excess = track("excess", "vectors")
