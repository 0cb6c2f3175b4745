"""One counted solve with default options."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter, process_time
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import an2cls

from ..verdicts.case import Array
from .problem import Problem

FORMS = ("jac", "differences")
TIME_LIMIT = 10.0  # CPU seconds for a run
MINPACK = "lm"
SOLVERS: dict[str, Callable[..., Any]] = {
    "an2cls": an2cls.least_squares,
    MINPACK: partial(scipy.optimize.least_squares, method="lm"),
    "trf": partial(scipy.optimize.least_squares, method="trf"),
}


class Run(NamedTuple):
    """Among the `calls`, a Jacobian counts once for each unknown.

    A run that raises, or passes the time limit, is a failure at x0.
    """

    success: bool
    x: Array
    cost: float
    calls: int
    seconds: float
    message: str


@contextmanager
def quiet() -> Iterator[None]:
    """The models overflow at some trial points."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


@quiet()
def solve(problem: Problem, form: str, solver: str) -> Run:
    calls, start, earliest_limit = 0, process_time(), perf_counter() + TIME_LIMIT

    def counted(function: Callable[[Array], Any], weight: int, x: Array) -> Any:
        nonlocal calls
        calls += weight
        # The wall clock is the cheaper to read.
        if perf_counter() > earliest_limit and process_time() > start + TIME_LIMIT:
            raise TimeoutError
        return function(x)

    fun = partial(counted, problem.residuals, 1)
    jac = partial(counted, problem.jacobian, problem.x0.size) if form == "jac" else "2-point"
    try:
        result = SOLVERS[solver](fun, problem.x0.copy(), jac, problem.bounds)
        success, x, message = bool(result.success), result.x, result.message
    except Exception as error:
        success, x, message = False, problem.x0, f"raised {error!r}"
    seconds = process_time() - start
    return Run(success, x, problem.cost(x), calls, seconds, message)
