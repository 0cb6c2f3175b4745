"""SciPy's ways of saying things: its options, its callbacks, and what it does to jac=True."""

import difflib
import inspect
import math
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import Enum
from typing import Any

from scipy.optimize import OptimizeWarning

from .._base.arguments import number, real_array
from .._method.parameters import Parameters
from .._problem.differences import DifferenceSteps
from ..kernels.jit import EPS, Array

MOST_ETA = 0.25  # SciPy's own limit
LEAST_ETA = 1e-16  # stands in for zero, which the paper does not allow
LEAST_RADIUS = 1e-100  # its inverse square is σ
TIGHT = 1e-8  # the relative residual under inexact=False

HONOURED = (
    *("return_all", "iprint", "verbose", "maxfun", "eps", "finite_diff_rel_step", "hess_inv0"),
    *("initial_trust_radius", "initial_tr_radius", "max_trust_radius", "eta", "inexact"),
    *("ftol", "factr", "xtol", "xrtol"),
)
# These only tune how another method finds a step. A package that passes one on gives its users no
# way to turn a warning off, and ignoring it changes nothing that they asked for.
INTERNAL_TO_OTHER_METHODS = (
    *("maxls", "c1", "c2"),  # the line searches of L-BFGS-B, BFGS, CG and Newton-CG
    *("subproblem_maxiter", "maxCGit"),  # the inner iterations of trust-exact and TNC
)
MEANINGLESS = {
    "pgtol": "it is called gtol here, with norm=numpy.inf for the largest entry",
    "barrier_tol": "an2cls keeps to bounds by projection, with no barrier",
    "workers": "an2cls computes finite differences one at a time",
}


class Callback(Enum):
    X = "callback(xk)"
    RESULT = "callback(intermediate_result)"
    X_AND_STATE = "callback(x, state), as for trust-constr"


class SciPyOptions:
    """The options of SciPy's methods. One that is ignored gives a warning, if that may matter."""

    def __init__(self, options: dict[str, Any], keywords: Callable[[], Iterable[str]]):
        def radius(name: str, default: float) -> float:
            return number(name, options.get(name), default, least=LEAST_RADIUS)

        def tolerance(name: str) -> float:
            return number(name, options.get(name), 0.0)

        self.ftol = max(tolerance("ftol"), EPS * tolerance("factr"))
        self.xtol = max(tolerance("xtol"), tolerance("xrtol"))
        self.return_all = bool(options.get("return_all"))
        levels = [options.get("iprint"), options.get("verbose")]
        self.verbose = any(
            level if isinstance(level, bool) else number(name, level, 0, least=-math.inf) > 0
            for name, level in zip(("iprint", "verbose"), levels, strict=True)
        )
        self.maxfun = number("maxfun", options.get("maxfun"), math.inf, least=1)
        self.first_radius = radius("initial_trust_radius", radius("initial_tr_radius", 0.0))
        self.max_radius = radius("max_trust_radius", math.inf)
        self._eta = number("eta", options.get("eta"), math.nan)
        if self._eta >= MOST_ETA:
            raise ValueError(f"eta must be below {MOST_ETA}, not {options['eta']!r}")
        self._options = options
        self.inexact = bool(options.get("inexact", True))
        for name, value in options.items():
            is_silent = name in INTERNAL_TO_OTHER_METHODS or (name in MEANINGLESS and value is None)
            if not (name in HONOURED or is_silent):
                _warn_ignored(name, [*keywords(), *HONOURED])

    def steps(self, shape: tuple[int, ...]) -> DifferenceSteps:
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

        return DifferenceSteps(absolute=each("eps"), relative=each("finite_diff_rel_step"))

    def preconditioner(self, M: Any) -> Any:
        """BFGS's first inverse Hessian is what `M` is to the secant steps."""
        first = self._options.get("hess_inv0")
        if first is not None and M is not None:
            raise ValueError("hess_inv0 is another name for M; give only one of them")
        return M if first is None else first

    def applied_to(self, parameters: Parameters) -> Parameters:
        if not math.isnan(self._eta):
            parameters = replace(parameters, eta_1=max(self._eta, LEAST_ETA))
        if not self.inexact:
            parameters = replace(parameters, forcing=TIGHT, kappa_theta=0.0)
        return parameters


def _warn_ignored(name: str, known: list[str]) -> None:
    if name in MEANINGLESS:
        message = f"The option {name!r} is ignored: {MEANINGLESS[name]}."
    elif name == "method":
        message = "'method' is ignored: it is SciPy's argument, and an2cls has only one method."
    elif name == "options":
        message = (
            f"{name!r} is ignored: it is an argument of scipy.optimize.minimize, and not of "
            "an2cls.minimize. Give each option as a keyword."
        )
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


def callback_form(callback: Callable[..., Any]) -> Callback:
    """Tell the forms by SciPy's name for a result, and by the arguments that have no default."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # annotations may name what only a type checker imports
        import annotationlib

        lazily = {"annotation_format": annotationlib.Format.FORWARDREF}
    try:
        parameters = inspect.signature(callback, **lazily).parameters
    except (TypeError, ValueError):
        return Callback.X
    if set(parameters) == {"intermediate_result"}:
        return Callback.RESULT
    after_x = list(parameters.values())[1:]
    needed = any(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in after_x)
    return Callback.X_AND_STATE if needed else Callback.X


def unwrapped(fun: Any, jac: Any) -> tuple[Any, Any]:
    """Undo the one-point cache in which `scipy.optimize.minimize` wraps a function with jac=True.

    It would hide calls from the counts and limits, and skip them on a rank whose x has not moved.
    """
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        return fun.fun, True
    return fun, jac
