"""What stopping costs on easy fits: calls over L-BFGS-B's, each solver with its default test."""

from collections.abc import Iterable
from statistics import geometric_mean

from .fits import easy
from .solve import OURS, PEER, Solver, forms, solve

STARTS = {"cold": None, "warm": 1e-3, "solved": 0.0}
SEEDS = range(40)


def cost(form: str, start: str, solver: Solver = OURS, seeds: Iterable[int] = SEEDS) -> float:
    """The geometric mean of the ratio of calls."""
    cases = (easy(seed, STARTS[start]) for seed in seeds)
    return geometric_mean(
        solve(case, form, solver)[1] / solve(case, form, PEER)[1]
        for case in cases
        if form in forms(case)
    )
