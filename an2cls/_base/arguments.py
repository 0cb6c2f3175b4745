"""Checks of what the user passes or returns. Each error names the argument."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from ..kernels.jit import Array

FLOAT = np.dtype(float)
FOR_A_MODEL = "For a model or a pytree, call an2cls.minimize(x0=..., **from_torch(f)) or from_jax."


def number(name: str, value: Any, default: float, least: float = 0) -> float:
    """Return `default` for None. Negative values are refused unless `least` allows them."""
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) >= least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any) -> int | None:
    """Return a positive integer, or None for None."""
    if value is not None and number(name, value, math.nan, least=1) % 1 != 0:
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return None if value is None else int(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise TypeError(f"rng must be a seed or a NumPy Generator, not {rng!r}") from error


def real_copy(x0: Any) -> Array:
    """Return a float64 copy of x0, in its own shape."""
    if hasattr(x0, "requires_grad") and hasattr(x0, "numpy"):  # a tensor, on any device
        x0 = x0.numpy(force=True)
    try:
        return np.array(real_array(x0, "x0"), order="C")
    except TypeError as error:
        if isinstance(error.__cause__, TypeError):  # objects, and not text or a ragged list
            raise TypeError(f"{error}. {FOR_A_MODEL}") from error
        raise


def starting_point(x0: Any) -> Array:
    x = real_copy(x0)
    if not np.isfinite(x).all():
        raise ValueError("x0 holds NaN or inf")
    return x


def value_and_gradient(returned: Any) -> Any:
    match returned:
        case [_, _]:
            return returned
    raise TypeError("with jac=True, fun must return the value and the gradient")


def real_array(value: Any, name: str) -> Array:
    """Convert to float64 without dropping anything. The result may share memory with `value`."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers, not {type(value).__name__}") from error
    if array.dtype.kind not in "biuf":
        found = array.dtype if array.dtype.kind == "c" else type(value).__name__
        raise TypeError(f"{name} must be real numbers, not {found}")
    return array.astype(float, copy=False)


def as_vector(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return the flat, contiguous form of a vector that came in `shape`, flat, or as a column."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.shape == shape:
        return value.ravel() if value.flags.carray else value.flatten()
    array, size = real_array(value, f"what {name} returns"), math.prod(shape)
    if array.shape != shape and (array.size != size or array.squeeze().ndim > 1):
        raise ValueError(f"{name} returned shape {array.shape}, but x0 has shape {shape}")
    flat = array.reshape(size)
    return flat if flat.flags.carray else flat.copy()


def vector_copy(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return a copy of what `as_vector` would."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.shape == shape:
        return value.flatten()
    return as_vector(value, shape, name).copy()
