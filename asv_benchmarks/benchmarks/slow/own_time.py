"""Targets: own time per product is at most 1/4 of SciPy's best at n = 1e6, and linear in n."""

from asv_benchmarks.measure import own_time, track, warm_up
from asv_benchmarks.overhead import secant_time


class Million:
    timeout = 900

    def setup_cache(self) -> dict:
        warm_up()
        return own_time(1_000_000, repeats=2)

    track_an2cls = track("own", "seconds")
    track_scipy = track("peer", "seconds")
    track_ratio = track("ratio", "ratio")
    track_copies = track("copies", "copies")


class Growth:
    """Linear growth is a constant time per unknown, once the vectors have left the CPU's caches."""

    params = (100_000, 1_000_000, 10_000_000)
    param_names = ("n",)
    timeout = 900

    def setup_cache(self) -> dict:
        warm_up()
        return {n: own_time(n, repeats=1, peers=()) for n in self.params}

    track_per_unknown = track("per_unknown", "ns")
    track_copies = track("copies", "copies")


class Secant:
    """Target: with ten pairs each, a secant iteration takes at most 1/3 of L-BFGS-B's own time."""

    params = (100_000, 1_000_000)
    param_names = ("n",)
    timeout = 900

    def setup_cache(self) -> dict:
        return {n: secant_time(n, repeats=4, maxcor=10) for n in self.params}

    track_an2cls = track("own", "seconds")
    track_lbfgsb = track("peer", "seconds")
    track_ratio = track("ratio", "ratio")
