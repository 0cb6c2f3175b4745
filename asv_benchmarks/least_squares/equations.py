"""Verdicts on systems of equations, whose least costs are not known beforehand."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..verdicts.case import Array
from ..verdicts.judge import FALSE_FAILURE, FALSE_SUCCESS, TRUE_FAILURE, TRUE_SUCCESS
from .problem import Problem
from .solve import FORMS, MINPACK, SOLVERS, Run, quiet, solve

UNSOLVED_ABOVE, SOLVED_WITHIN = 1e-4, 1e-8  # shares of the cost
ROOT_NORM = 1e-6  # a success is true if the residuals are no longer than this
POLISH_CALLS = 200
PERTURBATION = 1e-4  # of each unknown, so that a polish can leave a saddle point


class Outcome(NamedTuple):
    """`solved` is whether the run reached the `least` cost that any run or polish found."""

    name: str
    form: str
    solver: str
    run: Run
    verdict: str
    polished: float
    least: float

    @property
    def solved(self) -> bool:
        return is_near(self.run.cost, self.least, UNSOLVED_ABOVE)


def is_near(cost: float, least: float, share: float) -> bool:
    """Near a root, the allowance falls in proportion to `share`."""
    return cost - least <= share * (cost + ROOT_NORM**2 / 2 / UNSOLVED_ABOVE)


def suits_minpack(problem: Problem) -> bool:
    is_free = np.isinf(problem.bounds).all()
    return bool(is_free) and problem.residuals(problem.x0).size >= problem.x0.size


@quiet()
def polish(problem: Problem, x: Array) -> float:
    """Return the least cost that SciPy, scaled and with tight tolerances, reaches from near x."""
    least = problem.cost(x)
    move = PERTURBATION * np.random.default_rng(0).uniform(-1, 1, x.size) * np.where(x, x, 1)
    options = {"x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "gtol": None}
    for start in (x, np.clip(x + move, *problem.bounds)):
        if is_near(least, 0.0, SOLVED_WITHIN):
            break
        given = problem.residuals, start, problem.jacobian, problem.bounds
        try:
            least = min(least, least_squares(*given, max_nfev=POLISH_CALLS, **options).cost)
        except ValueError:  # a residual or derivative is not finite
            continue
    return least


def verdict(run: Run, polished: float, least: float) -> str:
    if run.success:
        return TRUE_SUCCESS if is_near(run.cost, polished, UNSOLVED_ABOVE) else FALSE_SUCCESS
    return FALSE_FAILURE if is_near(run.cost, least, SOLVED_WITHIN) else TRUE_FAILURE


def judge(problem: Problem, solvers: list[str]) -> list[Outcome]:
    """Run each of `solvers` that accepts the problem, in each form."""
    able = [s for s in SOLVERS if s in solvers and (s != MINPACK or suits_minpack(problem))]
    runs = {(form, s): solve(problem, form, s) for form in FORMS for s in able}
    polished = {key: polish(problem, run.x) for key, run in runs.items()}
    least = min(polished.values(), default=np.inf)
    return [
        Outcome(problem.name, *key, run, verdict(run, polished[key], least), polished[key], least)
        for key, run in runs.items()
    ]
