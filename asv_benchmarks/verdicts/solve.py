"""Run a solver on a case, with default options and no tolerance, and count its calls."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from .case import Array, Case

OURS, PEER = "an2cls", "L-BFGS-B"
SOLVERS = (OURS, PEER)
MOST_CALLS = 20_000  # of the function
MOST_UNKNOWNS_WITHOUT_GRADIENT = 15

Solver = str | Callable[..., Any]  # one of SOLVERS, or a `method` for SciPy's `minimize`


def forms(case: Case) -> list[str]:
    """The forms in which the case is posed."""
    small = case.x0.size <= MOST_UNKNOWNS_WITHOUT_GRADIENT
    return [form for form in case.forms if small or form != "f"]


def _products(case: Case) -> Callable[[Array, Array], Array]:
    """Hessian products from one matrix for each point."""
    at = matrix = None

    def hessp(x: Array, v: Array) -> Array:
        nonlocal at, matrix
        if at is None or not np.array_equal(x, at):
            at, matrix = x.copy(), case.hess(x)
        return matrix @ v

    return hessp


def solve(case: Case, form: str, solver: Solver) -> tuple[scipy.optimize.OptimizeResult, int]:
    """Return the result, and the calls: one for each point, product or matrix.

    L-BFGS-B ignores second derivatives, so "hessp" and "hess" are the same to it as "jac".
    """
    calls = 0

    def counted(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal calls
            calls += 1
            return function(*arguments)

        return call

    if solver == OURS:
        from an2cls import minimize as solver  # the problems and the peer run without it

    fun = case.fun if form == "f" else lambda x: (case.fun(x), case.jac(x))
    second = {"hessp": case.hessp or _products(case), "hess": case.hess}
    given = {form: counted(second[form])} if form in second else {}
    with warnings.catch_warnings(action="ignore"):
        result = scipy.optimize.minimize(
            counted(fun),
            case.x0,
            jac=form != "f",
            bounds=case.bounds,
            method=solver,
            options={"maxfun": MOST_CALLS},
            **given,
        )
    return result, calls
