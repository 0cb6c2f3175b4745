"""Default solves of CUTEst problems on which the counts barely depend on rounding."""

from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

import an2cls
from asv_benchmarks.cutest.collection import listed, load
from asv_benchmarks.cutest.rules import GTOL, MAXITER, Counted, measure
from asv_benchmarks.measure import track

PROBLEMS = """
    ALLINITU-4 BARD-3 BEALE-2 BOX3-3 BROWNDEN-4 CHNROSNB-5 CLIFF-2 CUBE-2 ENGVAL2-3 EXPFIT-2
    HATFLDD-3 HELIX-3 JENSMP-2 KOWOSB-4 OSBORNEB-11 ROSENBR-2 SISSER-2 WATSON-12
    ARWHEAD-100 BDQRTIC-100 BRYBND-100 CRAGGLVY-100 FMINSURF-121 FREUROTH-100 MSQRTALS-100
    PENALTY1-100 SCHMVETT-100 TRIDIA-100 VARDIM-200
    ENGVAL1-5000 LIARWHD-5000 TQUARTIC-1000
"""
BOUNDED = """
    ALLINIT-4 BIGGSB1-100 BQPGABIM-50 CAMEL6-2 EXPLIN-120 HART6-6 HATFLDA-4 HS1-2 HS38-4 HS45-5
    JNLBRNG1-625 MCCORMCK-500 NCVXBQP1-100 NONSCOMP-500 OBSTCLBL-1500 PSPDOC-4 TORSION1-1024
"""


def solve(second: str, p: Counted) -> np.ndarray:
    given: dict[str, Any] = {"jac": p.jac, "bounds": p.bounds, second: getattr(p, second)}
    return an2cls.minimize(p.fun, p.x0, gtol=GTOL, maxiter=MAXITER, **given).x


class Subset:
    """Counts are geometric means. `second_derivatives` are the calls of `hessp` or of `hess`."""

    params = ("hessp", "hess")
    param_names = ("given",)

    sets: tuple[str, ...] = ("small", "medium", "large")
    names = PROBLEMS

    def setup_cache(self) -> dict:
        entries = listed(self.sets, only=self.names.split())
        problems = [load(entry.name, *entry.arguments) for entry in entries]
        figures = {}
        for second in self.params:
            runs = [measure(partial(solve, second), problem) for problem in problems]
            figures[second] = {
                "solved": sum(run["solved"] for run in runs),
                "points": geometric_mean(run["points"] for run in runs),
                "calls": geometric_mean(run[second] for run in runs),
            }
        return figures

    track_solved = track("solved", "solved")
    track_points = track("points", "evaluations")
    track_second_derivatives = track("calls", "evaluations")


class Bounded(Subset):
    sets = ("bounded",)
    names = BOUNDED

    def setup_cache(self) -> dict:  # asv shares one cache among classes that share this method
        return super().setup_cache()
