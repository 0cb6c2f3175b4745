"""Own time: that of a solve, less the time in the user's functions."""

from asv_benchmarks.measure import own_time, track
from asv_benchmarks.overhead import secant_time


class Thousand:
    """Target: own time per product is at most 1/4 of SciPy's best at n = 1e3.

    The stiffer chain has longer Lanczos runs, over which the outer loop's time is spread.
    """

    params = (400, 40_000)
    param_names = ("stiffness",)

    def setup_cache(self) -> dict:
        return {k: own_time(1000, repeats=20, stiffness=k) for k in self.params}

    track_an2cls = track("own", "seconds")
    track_scipy = track("peer", "seconds")
    track_ratio = track("ratio", "ratio")
    track_products_per_iteration = track("depth", "ratio")
    track_copies = track("copies", "copies")


class Secant:
    """Target: a secant iteration takes no more own time than one of L-BFGS-B."""

    params = (10, 30)
    param_names = ("n",)

    def setup_cache(self) -> dict:
        return {n: secant_time(n, repeats=30) for n in self.params}

    track_an2cls = track("own", "seconds")
    track_lbfgsb = track("peer", "seconds")
    track_ratio = track("ratio", "ratio")
