"""Target: peak memory is at most `max_memory` plus 20 vectors, and the solve converges."""

from asv_benchmarks import memory
from asv_benchmarks.measure import track


class Memory:
    """n = 1e6, with `max_memory` of 10 vectors."""

    timeout = 900

    def setup_cache(self) -> dict:
        return memory.measure(1_000_000, budget=10, stiffness=1e4)

    track_solved = track("solved", "solved")
    track_products_per_iteration = track("per_iteration", "ratio")
    track_excess = track("excess", "vectors")
