"""Targets for the default on large sparse Hessians: 0.6 of the time of TAO's best setting, and no
problem above 1.1; at most 1.2 times our best explicit setting on each; at most 13 times as long at
n = 1e6 as at n = 1e5; and within 1.15 of damped Newton's Hessians on convex problems.

The workloads are imported late, to keep JAX out of the processes of the other benchmarks.
"""

from math import nan

from asv_benchmarks.measure import track


class Race:
    """The figures for TAO are NaN without petsc4py."""

    params = (("settings", "tao"),)
    param_names = ("over",)
    timeout = 2400

    def setup_cache(self) -> dict:
        from asv_benchmarks.workloads.large import race, solvers

        names = solvers.available()
        race.warm_up(names)
        outcomes = {name: race.heat(name, m, names) for name, m in race.LARGE.items()}
        figures = {}
        for title, peers in {"settings": solvers.SETTINGS, "tao": solvers.TAO}.items():
            s = race.summarise(outcomes, peers)
            figures[title] = {"mean": s.mean if s else nan, "worst": s.worst if s else nan}
        return figures

    track_time = track("mean", "ratio")
    track_worst_time = track("worst", "ratio")


class Growth:
    timeout = 2400

    def setup_cache(self) -> dict:
        from asv_benchmarks.workloads.large import race, solvers

        race.warm_up([solvers.DEFAULT])
        return {
            name: race.growth(*(race.heat(name, m, [solvers.DEFAULT], limit=300) for m in pair))
            for name, pair in race.GROWTH.items()
        }

    track_phases = track("phases", "ratio")
    track_conduction = track("conduction", "ratio")


class Hessians:
    timeout = 600

    def setup_cache(self) -> dict:
        from asv_benchmarks.workloads.large import race, solvers

        pair = [solvers.DEFAULT, solvers.NEWTON]
        race.warm_up(pair)
        return {
            name: race.ratio(race.heat(name, m, pair).runs, [solvers.NEWTON], "hessians") or nan
            for name, m in race.CONVEX.items()
        }

    track_surface = track("surface", "ratio")
    track_conduction = track("conduction", "ratio")
