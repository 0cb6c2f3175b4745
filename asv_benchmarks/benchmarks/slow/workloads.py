"""Targets, over the best SciPy method on each workload without a matrix: from the gradient, 0.65
of the work and 0.7 of the time; from `hessp`, 0.8 and 0.85; and no workload above 2."""

from asv_benchmarks.measure import track


class Race:
    """Geometric means, and the worst of the medians over seeds."""

    params = (("tuned", "unseen", "matrix"), ("gradient", "hessp"))
    param_names = ("set", "given")
    timeout = 1800

    def setup_cache(self) -> dict:
        # Imported here, to keep JAX out of the processes of the other benchmarks.
        from asv_benchmarks.workloads.figures import summarise
        from asv_benchmarks.workloads.race import race
        from asv_benchmarks.workloads.sets import SETS

        figures: dict = {}
        for title in self.params[0]:
            for (given, measure), summary in summarise(race(SETS[title])).items():
                row = figures.setdefault(title, {}).setdefault(given, {})
                row |= {measure: summary.mean, f"worst_{measure}": summary.worst}
        return figures

    track_work = track("work", "ratio")
    track_worst_work = track("worst_work", "ratio")
    track_time = track("seconds", "ratio")
    track_worst_time = track("worst_seconds", "ratio")

    track_time_from_hess = track("seconds", "ratio")
    track_time_from_hess.params = (("matrix",), ("hess",))  # type: ignore[attr-defined]
