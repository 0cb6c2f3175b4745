"""Target: own time per product is at most 1/4 of SciPy's best at n = 1e3."""

from asv_benchmarks.measure import own_time, track


class Thousand:
    def setup_cache(self) -> dict:
        return own_time(1000, repeats=30)

    track_an2cls = track("own", "seconds")
    track_scipy = track("peer", "seconds")
    track_ratio = track("ratio", "ratio")
    track_copies = track("copies", "copies")
