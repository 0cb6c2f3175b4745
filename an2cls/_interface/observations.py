"""Checks the data of `curve_fit`, and weights the residuals by their uncertainty."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._base.arguments import choice, real_array
from .._least_squares.linearisation import with_scaled_rows
from .._least_squares.residuals import checked_jacobian
from ..kernels.jit import Array

NAN_ADVICE = "; pass nan_policy='omit' to leave out the observations with NaN"


class Observations(NamedTuple):
    x: Any  # as the model takes it
    y: Array
    deviations: Array | None  # standard deviations, or the Cholesky factor of a covariance

    def residuals(self, model: Callable[..., Any], parameters: Array) -> Any:
        values = model(self.x, *parameters)
        if np.ndim(r := self._difference(values)) > 1:
            raise ValueError(f"f and ydata must be vectors, but their difference is {np.shape(r)}")
        r = r if self.deviations is None else self._whitened(np.asarray(r))
        # The type tells the differences how precise the model is.
        return np.asarray(r, np.float32) if getattr(values, "dtype", None) == np.float32 else r

    def _difference(self, values: Any) -> Any:
        try:
            return values - self.y
        except ValueError:
            shapes = f"shape {np.shape(values)}, but ydata has shape {self.y.shape}"
            raise ValueError(f"f returned {shapes}") from None
        except TypeError:
            raise TypeError(f"f must return numbers, not {type(values).__name__}") from None

    def jacobian(self, jac: Callable[..., Any], is_transposed: bool, parameters: Array) -> Any:
        J = jac(self.x, *parameters)
        J = np.transpose(J) if is_transposed else J
        if self.deviations is None:
            return J
        J = checked_jacobian(J, (self.y.size, parameters.size))
        if self.deviations.ndim == 1:
            return with_scaled_rows(J, 1 / self.deviations)
        return self._whitened(J.toarray() if sp.issparse(J) else J @ np.eye(parameters.size))

    def _whitened(self, values: Array) -> Array:
        assert self.deviations is not None
        if self.deviations.ndim == 1:
            return values / self.deviations
        return scipy.linalg.solve_triangular(
            self.deviations, values, lower=True, check_finite=False
        )


def observations_of(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> Observations:
    """As in SciPy, `xdata` reaches the model as it is, unless it is a list, a tuple or an array."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy is not None:
        choice("nan_policy", nan_policy, ("raise", "omit"))
    x, y = xdata, _floats(ydata, "ydata")
    if isinstance(x, list | tuple | np.ndarray):
        x = _floats(x, "xdata")
    if not y.size:
        raise ValueError("ydata must not be empty")
    deviations = None if sigma is None else _floats(sigma, "sigma")
    if deviations is not None:
        deviations = np.full(y.size, deviations.item()) if deviations.size == 1 else deviations
        if deviations.shape not in ((y.size,), (y.size, y.size)):
            raise ValueError(f"sigma has shape {deviations.shape}, but ydata has {y.size} entries")

    if check_finite or (check_finite is None and nan_policy is None):
        for name, values in ("xdata", x), ("ydata", y):
            if isinstance(values, np.ndarray) and not np.isfinite(values).all():
                raise ValueError(f"{name} must not contain infs or NaNs{NAN_ADVICE}")
    elif nan_policy is not None and (has_nan := _has_nan(x, y, nan_policy)) is not None:
        x, y = np.asarray(x)[..., ~has_nan], y[~has_nan]
        if not y.size:
            raise ValueError("every observation in xdata and ydata holds NaN")
        if deviations is not None:
            deviations = deviations[np.ix_(*[~has_nan] * deviations.ndim)]
    return Observations(x, y, None if deviations is None else _root(deviations))


def _floats(values: Any, name: str) -> Array:
    """Return a copy, which the model may spoil. Text that spells numbers is read, as in SciPy."""
    try:
        return np.array(real_array(values, name))
    except TypeError as error:
        if np.iscomplexobj(values):
            raise
        try:
            return np.array(values, float)
        except (TypeError, ValueError):
            raise ValueError(str(error)) from None


def _has_nan(x: Any, y: Array, nan_policy: str) -> Array | None:
    """Return which observations hold NaN, or None if none does."""
    in_x, in_y = np.isnan(_floats(x, "xdata")), np.isnan(y)
    if not (in_x.any() or in_y.any()):
        return None
    if nan_policy == "raise":
        name = "xdata" if in_x.any() else "ydata"
        raise ValueError(f"The input contains nan values, in {name}{NAN_ADVICE}")
    if in_x.shape[-1:] != y.shape:
        raise ValueError("nan_policy='omit' needs the last axis of xdata to match ydata")
    return in_x.reshape(-1, y.size).any(axis=0) | in_y


def _root(sigma: Array) -> Array:
    """An infinite standard deviation is allowed, and gives its observation no weight."""
    if sigma.ndim == 1:
        if (is_wrong := (sigma == 0) | np.isnan(sigma)).any():
            raise ValueError(f"sigma holds {sigma[is_wrong][0]} at index {is_wrong.argmax()}")
        return sigma
    try:
        return scipy.linalg.cholesky(sigma, lower=True)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ValueError("sigma must be positive definite") from error
