"""Default solves of 32 CUTEst problems, on which the counts barely depend on rounding."""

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


def solve(second: str, p: Counted) -> np.ndarray:
    given: dict[str, Any] = {"jac": p.jac, second: getattr(p, second)}
    return an2cls.minimize(p.fun, p.x0, gtol=GTOL, maxiter=MAXITER, **given).x


class Subset:
    """Counts are geometric means. `second_derivatives` are the calls of `hessp` or of `hess`."""

    params = ("hessp", "hess")
    param_names = ("given",)

    def setup_cache(self) -> dict:
        problems = [load(entry.name, *entry.arguments) for entry in listed(only=PROBLEMS.split())]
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
