"""SciPy's ways of saying things: its options, its callbacks, and what it does to jac=True."""

import difflib
import inspect
import math
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeWarning

from .._base.arguments import number, real_array
from .._method.parameters import Parameters
from .._problem.differences import Steps
from ..kernels.jit import Array

MOST_ETA = 0.25  # SciPy's own limit
LEAST_ETA = 1e-16  # stands in for zero, which the paper does not allow
LEAST_RADIUS = 1e-100  # its inverse square is σ
TIGHT = 1e-8  # the relative residual under inexact=False

HONOURED: tuple[str, ...] = (
    "return_all",
    "initial_trust_radius",
    "max_trust_radius",
    "eta",
    "inexact",
)
HONOURED += "eps", "finite_diff_rel_step"
MEANINGLESS = {
    "xtol": "a short step alone proves nothing; leave it out for a test in any units, or set gtol",
    "ftol": "a small change in f proves nothing; leave it out for a test in any units, or set gtol",
    "c1": "an2cls has no line search",
    "c2": "an2cls has no line search",
    "workers": "an2cls takes its differences one at a time",
    "subproblem_maxiter": "an2cls has no trust-region subproblem",
}


class SciPyOptions:
    """The options of SciPy's methods. Those that are not honoured give a warning."""

    def __init__(self, options: dict[str, Any], keywords: Callable[[], Iterable[str]]):
        def radius(name: str, default: float) -> float:
            return number(name, options.get(name), default, least=LEAST_RADIUS)

        self.return_all = bool(options.get("return_all"))
        self.first_radius = radius("initial_trust_radius", 0.0)
        self.max_radius = radius("max_trust_radius", math.inf)
        self._eta = number("eta", options.get("eta"), math.nan)
        if self._eta >= MOST_ETA:
            raise ValueError(f"eta must be below {MOST_ETA}, not {options['eta']!r}")
        self._options = options
        self._inexact = options.get("inexact", True)
        for name in options:
            if name not in HONOURED:
                _warn_ignored(name, [*keywords(), *HONOURED])

    def steps(self, shape: tuple[int, ...]) -> Steps:
        def each(name: str) -> Array | None:
            if self._options.get(name) is None:
                return None
            steps = real_array(self._options[name], name).ravel()
            if (
                steps.size not in (1, math.prod(shape))
                or not ((steps > 0) & (steps < math.inf)).all()
            ):
                raise ValueError(f"{name} must be a positive number, or one for each entry of x0")
            return steps.copy()

        return Steps(absolute=each("eps"), relative=each("finite_diff_rel_step"))

    def applied_to(self, parameters: Parameters) -> Parameters:
        if not math.isnan(self._eta):
            parameters = replace(parameters, eta_1=max(self._eta, LEAST_ETA))
        if not self._inexact:
            parameters = replace(parameters, forcing=TIGHT, kappa_theta=0.0)
        return parameters


def _warn_ignored(name: str, known: list[str]) -> None:
    if name in MEANINGLESS:
        message = f"The option {name!r} is ignored: {MEANINGLESS[name]}."
    else:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        message = f"Unknown solver option {name!r} is ignored.{hint}"
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("an2cls.", "scipy.")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, OptimizeWarning, stacklevel=level)


def refuse_constraints(constraints: Any) -> None:
    if constraints is not None and not (isinstance(constraints, list | tuple) and not constraints):
        raise ValueError("an2cls does not support constraints; try trust-constr or SLSQP")


def wants_result(callback: Callable[..., Any]) -> bool:
    """Apply SciPy's rule: the name of the only parameter picks the signature."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # annotations may name what only a type checker imports
        import annotationlib

        lazily = {"annotation_format": annotationlib.Format.FORWARDREF}
    try:
        return set(inspect.signature(callback, **lazily).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False


def unwrapped(fun: Any, jac: Any) -> tuple[Any, Any]:
    """Undo the one-point cache in which `scipy.optimize.minimize` wraps a function with jac=True.

    It would hide calls from the counts and limits, and skip them on a rank whose x has not moved.
    """
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        return fun.fun, True
    return fun, jac
