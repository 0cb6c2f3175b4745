"""`an2cls.curve_fit`, which takes the place of SciPy's."""

import inspect
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._base.arguments import number
from .._least_squares.covariance import covariance
from ..kernels.jit import EPS, Array
from .fit_driver import BY_FTOL, BY_GTOL, BY_XTOL
from .fit_options import limits_of
from .least_squares import fit, least_squares
from .observations import observations_of

DEFAULTS = {name: p.default for name, p in inspect.signature(least_squares).parameters.items()}
MINPACK_CODES = {BY_FTOL: 1, BY_XTOL: 2, BY_GTOL: 4}  # which `leastsq` gives as `ier`


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-math.inf, math.inf),
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit the parameters of a model ``f(xdata, *params)`` to `ydata`, by least squares.

    It takes the arguments of `scipy.optimize.curve_fit`, and returns the same kinds of result.

    Parameters
    ----------
    f : callable
        The model. It takes the independent variable, and then each parameter.
    xdata, ydata : array_like
        The independent variable, which may be any object, and the observations.
    p0 : array_like, optional
        The starting values. By default, a parameter starts at 1 if it has no bounds, midway
        between two bounds, or at a distance of 1 from a single bound.
    sigma : float, vector or matrix, optional
        The standard deviations of `ydata`, or its covariance matrix.
    absolute_sigma : bool
        If true, `sigma` is taken as it is. Otherwise it only sets relative weights, and the
        covariance is scaled to match the scatter of the residuals.
    check_finite : bool, optional
        Whether to raise a ValueError if the data hold NaN or inf. The default is true, unless you
        give a `nan_policy`.
    bounds : (lower, upper) or Bounds
        Each limit is a number or a vector. Equal limits hold a parameter fixed.
    method : "lm", "trf" or "dogbox", optional
        There is only one algorithm. This selects which of SciPy's conventions `gtol` and
        `full_output` follow. The default is "lm", or "trf" if there are bounds.
    jac : callable, "2-point", "3-point" or "cs", optional
        ``jac(xdata, *params)`` returns the derivatives of the model, one column for each parameter.
    full_output : bool
        Whether to return ``infodict, mesg, ier`` too.
    nan_policy : "raise" or "omit", optional
        With "raise", a NaN in the data is an error. With "omit", its observation is left out.
    **kwargs
        Further keywords of `least_squares`, such as `loss`, or of `scipy.optimize.leastsq`, such
        as `maxfev`.

    Returns
    -------
    popt : ndarray
        The fitted parameters.
    pcov : ndarray
        Their covariance, whose diagonal holds the squared standard errors. A parameter that the
        data do not determine has infinite entries, and an `OptimizeWarning` names it. A parameter
        that is held fixed by equal bounds has zero entries.
    infodict, mesg, ier : dict, str and int
        These are returned only with `full_output`. They are details of the fit such as ``nfev`` and
        the residuals ``fvec``, the solver's message, and SciPy's code for the test that was met.

    Raises
    ------
    RuntimeError
        If the fit does not converge. The error's attribute ``an2cls_result`` holds the result of
        `least_squares`, with the best point found.

    Examples
    --------
    >>> popt, pcov = curve_fit(lambda t, a, b: a * t + b, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9])
    >>> popt.round(2).tolist()
    [1.96, 1.06]
    """
    if not callable(f):
        raise TypeError("f must be a function")
    n = len(_parameter_names(f)) if p0 is None else np.size(p0)
    if not n:
        raise ValueError("Unable to determine number of fit parameters; give p0")
    lower, upper = limits_of(bounds, n)
    is_bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
    method, movable = method or ("trf" if is_bounded else "lm"), lower < upper
    data = observations_of(xdata, ydata, sigma, check_finite, nan_policy)
    if method == "lm" and 1 < data.y.size < n:  # one value of ydata may stand for many
        raise TypeError(
            f"The number of func parameters={n} must not exceed the number of data "
            f"points={data.y.size}"
        )

    is_transposed = bool(kwargs.pop("col_deriv", False))
    given = DEFAULTS | _translated(kwargs)
    given.update(
        fun=partial(data.residuals, f),
        x0=_default_start(lower, upper) if p0 is None else np.ravel(p0),
        jac=partial(data.jacobian, jac, is_transposed) if callable(jac) else jac or "2-point",
        bounds=bounds,
        method=method,
    )
    result, last = fit(given)
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.an2cls_result = result  # type: ignore[attr-defined]
        raise error

    pcov, rank = covariance(result.jac, last.errors, movable)
    if not absolute_sigma and result.fun.size <= rank:
        pcov[np.ix_(movable, movable)] = np.inf
        _warn(f"{result.fun.size} observations leave no scatter after {rank} parameters")
    else:
        is_finite = np.isfinite(pcov)
        pcov[is_finite] *= 1.0 if absolute_sigma else 2 * result.cost / (result.fun.size - rank)
        if not is_finite.all():
            _warn(f"the data do not determine {_named(f, ~is_finite.diagonal())}")
    if not full_output:
        return result.x, pcov
    ier = MINPACK_CODES[result.status] if method == "lm" else result.status
    return result.x, pcov, _information(result, method), result.message, ier


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][1:]


def _default_start(lower: Array, upper: Array) -> Array:
    """Return SciPy's: the middle between two bounds, one away from a single bound, or else one."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        starts = [(lower + upper) / 2, lower + 1, upper - 1]
    return np.select([has_lower & has_upper, has_lower, has_upper], starts, 1.0)


def _translated(keywords: dict[str, Any]) -> dict[str, Any]:
    """Turn the keywords of `leastsq` into those of `least_squares`."""
    if "args" in keywords:
        raise ValueError("'args' is not a supported keyword argument.")
    # `factor` sets MINPACK's first step and `diag` its scales, both of which are found here.
    given = {name: value for name, value in keywords.items() if name not in ("factor", "diag")}
    if maxfev := given.pop("maxfev", None):  # zero stands for the default
        given.setdefault("max_nfev", maxfev)
    if (precision := number("epsfcn", given.pop("epsfcn", None), 0.0)) > EPS:
        given.setdefault("diff_step", math.sqrt(precision))
    if unknown := given.keys() - (DEFAULTS.keys() - {"fun", "x0", "kwargs"}):
        raise TypeError(f"curve_fit() got an unexpected keyword argument {min(unknown)!r}")
    return given


def _named(f: Callable[..., Any], mask: Array) -> str:
    names = _parameter_names(f)
    return ", ".join(
        repr(names[i]) if i < len(names) else f"parameter {i}" for i in np.flatnonzero(mask)
    )


def _warn(cause: str) -> None:
    message = f"Covariance of the parameters could not be estimated: {cause}"
    warnings.warn(message, OptimizeWarning, stacklevel=3)


def _information(result: OptimizeResult, method: str) -> dict[str, Any]:
    """With "lm", SciPy adds the pivoted QR factorisation of the Jacobian."""
    information = {"nfev": result.nfev, "fvec": result.fun}
    if method == "lm" and isinstance(result.jac, np.ndarray):
        Q, R, pivots = scipy.linalg.qr(result.jac, mode="economic", pivoting=True)
        fjac = np.zeros(result.jac.shape[::-1])
        fjac[:, : len(R)] = R.T
        information.update(njev=result.njev, fjac=fjac, ipvt=pivots, qtf=result.fun @ Q)
    return information
