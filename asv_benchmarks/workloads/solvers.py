"""Who races: an2cls with default options, and peers whose own stopping tests are off."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from scipy.sparse.linalg import splu

import an2cls

from .problem import MOST_WORK, Problem

Solver = Callable[[Problem], np.ndarray]

_TESTS_OFF: dict[str, dict[str, int]] = {
    "L-BFGS-B": {"ftol": 0, "gtol": 0, "maxfun": MOST_WORK},
    "Newton-CG": {"xtol": 0},
}


def ours(given: str | None, p: Problem, **options: Any) -> np.ndarray:
    options |= {given: getattr(p, given)} if given else {}
    result = an2cls.minimize(p.fun, p.x0, jac=True, bounds=p.bounds, gtol=p.gtol, **options)
    p.preconditioner = result.get("preconditioner")
    return result.x


def scipys(method: str, given: str | None, p: Problem) -> np.ndarray:
    options = {"maxiter": MOST_WORK, **_TESTS_OFF.get(method, {"gtol": 0})}
    more: dict[str, Any] = {"hessp": getattr(p, given)} if given else {"bounds": p.bounds}
    p.stops = True
    return scipy.optimize.minimize(p.fun, p.x0, jac=True, method=method, options=options, **more).x


def damped_newton(p: Problem) -> np.ndarray:
    """What finite-element users write: a sparse direct solve and a backtracking search."""
    x, p.stops = p.x0, True
    f, g = p.fun(x)
    while True:
        s = splu(p.hess(x).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(-g)
        s *= -np.sign(g @ s)
        while (new := p.fun(x + s))[0] > f + 1e-4 * (g @ s) + 1e-13 * abs(f):
            s /= 2
        x, (f, g) = x + s, new


SOLVERS: dict[str, Solver] = {
    "an2cls-gradient": partial(ours, None),
    "an2cls-hessp": partial(ours, "hessp"),
    "an2cls-hess": partial(ours, "hess"),
    "L-BFGS-B": partial(scipys, "L-BFGS-B", None),
    **{m: partial(scipys, m, "hessp") for m in ("Newton-CG", "trust-ncg", "trust-krylov")},
    **{f"{m}-hess": partial(scipys, m, "matrix_product") for m in ("Newton-CG", "trust-ncg")},
    "damped-newton-hess": damped_newton,
}


def is_ours(solver: str) -> bool:
    return solver.startswith("an2cls-")


def applies(solver: str, p: Problem) -> bool:
    """Whether the problem has what the solver needs, and the solver can keep to its bounds."""
    if solver.endswith("-hess") and not p.has_matrix:
        return False
    return p.bounds is None or is_ours(solver) or solver == "L-BFGS-B"
