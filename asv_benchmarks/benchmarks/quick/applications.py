"""Iterations and products on small sizes of the applications that are solved with `hessp`."""

from asv_benchmarks import applications
from asv_benchmarks.measure import track

SIZES = {"regression": 300, "low_rank": 5, "cluster": 3}


class Small:
    params = tuple(SIZES)
    param_names = ("application",)

    def setup_cache(self) -> dict:
        figures = {}
        for name, size in SIZES.items():
            app = applications.application(name, size)
            result = applications.solve_ours(app, "hessp")
            solved = result.success and abs(result.fun - app.problem.optimum()) <= app.accuracy
            figures[name] = {"solved": solved, "iterations": result.nit, "products": result.nprod}
        return figures

    track_solved = track("solved", "solved")
    track_iterations = track("iterations", "iterations")
    track_products = track("products", "products")
