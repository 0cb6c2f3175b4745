"""The work of default solves on the workloads, without peers."""

from math import inf
from statistics import geometric_mean

from asv_benchmarks.measure import track


class Work:
    """Geometric means over a set, since rounding can send one problem to another basin.

    A run that fails counts as the most work that any may take.
    """

    params = (("tuned", "unseen"), ("gradient", "hessp"))
    param_names = ("set", "given")

    def setup_cache(self) -> dict:
        # Imported here, to keep JAX out of the processes of the other benchmarks.
        from asv_benchmarks.workloads.problem import MOST_WORK
        from asv_benchmarks.workloads.race import race
        from asv_benchmarks.workloads.sets import SETS

        solvers = {given: f"an2cls-{given}" for given in self.params[1]}
        figures: dict = {}
        for title in self.params[0]:
            results = race(SETS[title], solvers.values(), limit=inf, timed=False)
            for given, solver in solvers.items():
                runs = [heat[solver] for heats in results.values() for heat in heats]
                figures.setdefault(title, {})[given] = {
                    "solved": sum(run.solved for run in runs),
                    "work": geometric_mean(run.work if run.solved else MOST_WORK for run in runs),
                }
        return figures

    track_solved = track("solved", "solved")
    track_work = track("work", "work")
