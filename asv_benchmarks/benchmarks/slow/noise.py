"""Targets, with relative noise in f and g on the tuned workloads: at most twice L-BFGS-B's calls,
and an f as low, to within the noise."""

from asv_benchmarks.measure import track


class Noise:
    params = (tuple(f"1e-{digits}" for digits in range(10, 2, -1)),)
    param_names = ("level",)
    timeout = 1800

    def setup_cache(self) -> dict:
        # Imported here, to keep JAX out of the processes of the other benchmarks.
        from asv_benchmarks.workloads.noise import race, summarise

        results, figures = race(levels=[float(level) for level in self.params[0]]), {}
        for level in self.params[0]:
            s = summarise(results[float(level)])
            figures[level] = {"mean": s.mean, "worst": s.worst, "higher": len(s.higher)}
        return figures

    track_calls = track("mean", "ratio")
    track_worst_calls = track("worst", "ratio")
    track_higher_f = track("higher", "problems")
