"""Verdicts on NIST's regressions. Here the gap is the sum of squares over the certified, less 1."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from .case import FORMS, Array, Case
from .judge import FALSE_FAILURE, FALSE_SUCCESS, TRUE_FAILURE, TRUE_SUCCESS, Outcome
from .nist_problems import MODELS, Dataset, read
from .solve import Solver, solve

ELSEWHERE = "other minimiser or plateau"
UNSOLVED_ABOVE, SOLVED_WITHIN = 1e-6, 1e-10  # the certified values have 11 digits


def _allowance(data: Dataset) -> float:
    """Lanczos1's residuals are the rounding of its data, so ten digits of y count as a full fit."""
    return 1e-20 * float(data.y @ data.y) if data.name == "Lanczos1" else 0.0


def gap(data: Dataset, b: Array) -> float:
    excess = 2 * data.fun(b) - data.certified_squares
    return max(excess - _allowance(data), min(excess, 0)) / data.certified_squares


def _can_be_lowered(data: Dataset, b: Array) -> bool:
    """Whether Levenberg-Marquardt, scaled and with tight tolerances, does better from `b`."""
    squares = 2 * data.fun(b)
    if not (np.isfinite(squares) and np.isfinite(data.jacobian(b)).all()):
        return True
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    polished = least_squares(
        data.residuals, b, data.jacobian, method="lm", x_scale="jac", max_nfev=2000, **tight
    )
    return squares - 2 * polished.cost > UNSOLVED_ABOVE * squares + _allowance(data)


def verdict(data: Dataset, success: bool, b: Array) -> str:
    if not success:
        return FALSE_FAILURE if gap(data, b) <= SOLVED_WITHIN else TRUE_FAILURE
    if gap(data, b) <= UNSOLVED_ABOVE:
        return TRUE_SUCCESS
    return FALSE_SUCCESS if _can_be_lowered(data, b) else ELSEWHERE


def judge(data: Dataset, start: int, form: str, solver: Solver) -> Outcome:
    """`start` is 1 or 2, as in the files."""
    x0 = data.starts[start - 1]
    case = Case(data.name, data.fun, data.jac, data.hess, x0, lambda b: gap(data, b))
    result, calls = solve(case, form, solver)
    with np.errstate(all="ignore"):
        said, excess = verdict(data, result.success, result.x), case.gap(result.x)
    return Outcome(said, start, form, excess, calls, data.name, result.message)


def judge_all(folder: Path, solver: Solver) -> Iterator[Outcome]:
    for name in MODELS:
        data = read(folder, name)
        yield from (judge(data, start, form, solver) for start in (1, 2) for form in FORMS)
