"""Target: by default, at most 2/3 of the best SciPy method's time, as a geometric mean."""

from statistics import geometric_mean

from asv_benchmarks import applications
from asv_benchmarks.measure import track


class AgainstSciPy:
    params = (*applications.NAMES, "geometric mean")
    param_names = ("application",)
    timeout = 600

    def setup_cache(self) -> dict:
        figures = {}
        for name in applications.NAMES:
            outcomes = applications.race(applications.application(name))
            figures[name] = {
                "time": outcomes[applications.OURS].cost,
                "peer_time": outcomes[applications.best_peer(outcomes)].seconds,
                "ratio": applications.ratio(outcomes),
            }
        mean = {key: geometric_mean(row[key] for row in figures.values()) for key in figures["pde"]}
        return figures | {"geometric mean": mean}

    track_an2cls = track("time", "seconds")
    track_best_scipy = track("peer_time", "seconds")
    track_ratio = track("ratio", "ratio")
