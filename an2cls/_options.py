"""Checks the keywords of `minimize` and fills in their defaults."""

import difflib
import inspect
import math
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ._operators import is_operator, real_array
from ._parameters import PRESETS, Parameters
from .kernels.jit import Array

DEFAULT_MEMORY = 2**30

# The options of SciPy's Newton-CG and trust methods that are honoured, and those that are not.
_FROM_SCIPY = "return_all", "initial_trust_radius", "max_trust_radius", "eta", "inexact"
_MEANINGLESS = {
    "xtol": "a short step proves nothing, so an2cls stops on the gradient norm; set gtol",
    "ftol": "a small change in f proves nothing, so an2cls stops on the gradient norm; set gtol",
    "eps": "an2cls takes its difference steps from the precision of the function",
    "c1": "an2cls has no line search",
    "c2": "an2cls has no line search",
    "workers": "an2cls takes its differences one at a time",
    "subproblem_maxiter": "an2cls has no trust-region subproblem",
}


def starting_point(x0: Any) -> Array:
    """Return a float64 copy of x0, in its own shape."""
    x = np.array(real_array(x0, "x0"), order="C")
    if not np.isfinite(x).all():
        raise ValueError("x0 holds NaN or inf")
    return x


def _number(name: str, value: Any, default: float, least: float = 0) -> float:
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) >= least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return float(value)


def _seed(rng: Any) -> int:
    try:
        return 0 if rng is None else int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise TypeError(f"rng must be a seed or a NumPy Generator, not {rng!r}") from error


def choice(name: str, value: Any, allowed: Any) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


class Options:
    """The keywords that steer a run, as `minimize` documents them."""

    def __init__(
        self,
        *,
        bounds: Any = None,
        constraints: Any = (),
        tol: float | None = None,
        gtol: float | None = None,
        maxiter: int | None = None,
        maxfev: int | None = None,
        max_time: float | None = None,
        M: Any = None,
        step: str = "auto",
        preset: str | Parameters = "default",
        second_order: bool | None = None,
        hess_tol: float | None = None,
        max_memory: float | None = None,
        rng: Any = None,
        disp: bool = False,
        history: bool = False,
        resume: Any = None,
        **others: Any,
    ):
        if constraints is not None and not (
            isinstance(constraints, list | tuple) and not constraints
        ):
            raise ValueError("an2cls does not support constraints; try trust-constr or SLSQP")
        self.bounds = bounds
        self.gtol = _number("gtol", gtol, _number("tol", tol, 1e-6))
        self.maxiter = _number("maxiter", maxiter, 5000)
        self.maxfev = _number("maxfev", maxfev, math.inf, least=1)
        self.max_time = _number("max_time", max_time, math.inf)
        self.max_memory = _number("max_memory", max_memory, DEFAULT_MEMORY)
        self.M, self.disp = M, bool(disp)
        self.step = choice("step", step, ("auto", "krylov", "exact"))
        if not isinstance(preset, Parameters):
            preset = PRESETS[choice("preset", preset, PRESETS)]
        self.history, self.resume = bool(history), resume
        self.return_all = bool(others.pop("return_all", False))
        self.first_radius = _radius("initial_trust_radius", others, 0.0)
        self.max_radius = _radius("max_trust_radius", others, math.inf)
        if (eta := others.pop("eta", None)) is not None:
            if not _number("eta", eta, 0.0) < 0.25:
                raise ValueError(f"eta must be below 0.25, not {eta!r}")
            preset = replace(preset, eta_1=max(eta, 1e-16))
        if not others.pop("inexact", True):
            preset = replace(preset, forcing=1e-8, kappa_theta=0.0)
        self.parameters = preset
        self.preconditioned = M is not None and M is not False
        self.given_preconditioner = self.preconditioned and not isinstance(M, str)
        if not (second_order is None or isinstance(second_order, bool | np.bool_)):
            raise TypeError(f"second_order must be True, False or None, not {second_order!r}")
        unprobed = second_order is None and not preset.safeguards  # the paper has no probe
        self.second_order = False if unprobed else second_order
        self.examines = self.second_order is None or bool(self.second_order)
        self.hess_tol = _number("hess_tol", hess_tol, math.nan)
        self.seed = _seed(rng)
        for name in others:
            _warn_unknown(name)

    def decisive(self) -> tuple[object, ...]:
        """Return the options in which ranks must agree to take the same decisions."""
        numbers = self.gtol, self.maxiter, self.maxfev, self.max_memory, self.hess_tol
        kind = self.M if isinstance(self.M, str | bool | None) else is_operator(self.M)
        given = self.bounds is None, self.resume is None, self.given_preconditioner
        others = self.first_radius, self.max_radius, self.second_order, self.parameters
        return *numbers, kind, *given, *others


def _radius(name: str, options: dict[str, Any], default: float) -> float:
    return _number(name, options.pop(name, None), default, least=1e-100)


def _warn_unknown(name: str) -> None:
    if name in _MEANINGLESS:
        message = f"The option {name!r} is ignored: {_MEANINGLESS[name]}."
    else:
        known = [key for key in inspect.signature(Options).parameters if key != "others"]
        close = difflib.get_close_matches(name, [*known, *_FROM_SCIPY, "jac", "hess", "hessp"], n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        message = f"Unknown solver option {name!r} is ignored.{hint}"
    warnings.warn(message, OptimizeWarning, stacklevel=6)
