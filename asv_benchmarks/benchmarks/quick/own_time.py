"""Target: own time per product is at most 1/4 of SciPy's best at n = 1e3."""

from asv_benchmarks.measure import own_time, track


class Thousand:
    """The stiffer chain has longer Lanczos runs, over which the outer loop's time is spread."""

    params = (400, 40_000)
    param_names = ("stiffness",)

    def setup_cache(self) -> dict:
        return {k: own_time(1000, repeats=20, stiffness=k) for k in self.params}

    track_an2cls = track("own", "seconds")
    track_scipy = track("peer", "seconds")
    track_ratio = track("ratio", "ratio")
    track_products_per_iteration = track("depth", "ratio")
    track_copies = track("copies", "copies")
