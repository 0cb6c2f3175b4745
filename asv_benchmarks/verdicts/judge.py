"""Whether a solver's report of success or failure on one case is true."""

from typing import NamedTuple

import numpy as np

from .case import Array, Case
from .families import FAMILIES
from .solve import OURS, Solver, forms, solve

VERDICTS = TRUE_SUCCESS, FALSE_SUCCESS, TRUE_FAILURE, FALSE_FAILURE = (
    "true success",
    "false success",
    "true failure",
    "false failure",
)
# Between these gaps either report is true. In a fit, the first is 0.014 standard errors.
UNSOLVED_ABOVE, SOLVED_WITHIN = 1e-4, 1e-8


class Outcome(NamedTuple):
    verdict: str
    seed: int  # or the number of NIST's start
    form: str
    gap: float
    calls: int
    name: str
    message: str  # the solver's


def verdict(success: bool, gap: float) -> str:
    """A gap that is NaN counts as unsolved."""
    if success:
        return TRUE_SUCCESS if gap <= UNSOLVED_ABOVE else FALSE_SUCCESS
    return FALSE_FAILURE if gap <= SOLVED_WITHIN else TRUE_FAILURE


def feasible_gap(case: Case, x: Array) -> float:
    """The gap, or infinity outside the bounds."""
    if case.bounds is not None and ((x < case.bounds.lb) | (x > case.bounds.ub)).any():
        return np.inf
    with np.errstate(all="ignore"):
        return case.gap(x)


def judge(family: str, seed: int, solver: Solver = OURS, form: str | None = None) -> Outcome:
    """Draw one case, solve it and judge the report. By default the seed also chooses the form."""
    case = FAMILIES[family].draw(seed)
    if form is None:
        form = forms(case)[seed % len(forms(case))]
    elif form not in case.forms:
        raise ValueError(f"{family} {seed} has the forms {case.forms}, not {form!r}")
    try:
        result, calls = solve(case, form, solver)
    except Exception as error:
        error.add_note(f"In {family}, seed {seed}, form {form}: {case.name}")
        raise
    gap = feasible_gap(case, result.x)
    return Outcome(verdict(result.success, gap), seed, form, gap, calls, case.name, result.message)
