"""The only code that calls the user's derivatives: it counts, checks, and shares no buffer."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ._operators import FLOAT, Apply, as_vector, real_array
from ._space import Space
from ._status import Halt, Status
from .kernels.jit import EPS, Array

SINGLE, HALF = 2.0**-23, 2.0**-10
_BEYOND_SINGLE = 2**29 - 1  # the bits of a float64 that a float32 lacks


class Calls:
    """`fun`, `jac`, `hess` and `hessp` on flat float64 vectors.

    A function is taken to work in single precision until it returns a value that float32 cannot
    hold, since a conversion on the way out often hides the type.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        hess: Any,
        hessp: Any,
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        space: Space,
    ):
        self._fun, self._jac, self._hess, self._hessp, self._args = fun, jac, hess, hessp, args
        self.shape, self.space = shape, space
        self.nfev = self.njev = self.nhev = 0
        self.maxfev, self.deadline = math.inf, math.inf
        self.value_eps = self.gradient_eps = SINGLE
        self.narrow = False  # whether the type of f says so
        self._paired: tuple[Array, Any] | None = None  # x and g, when fun returns both
        self._hessp_writes: bool | None = None

    def check_time(self) -> None:
        if self.deadline < math.inf and time.monotonic() > self.deadline:
            self.space.halt(Status.MAX_TIME)

    def check_limits(self) -> None:
        self.check_time()
        if self.nfev >= self.maxfev:
            raise Halt(Status.MAX_EVALUATIONS)

    def shaped(self, x: Array) -> Array:
        """Return a copy of x that the user may keep or spoil."""
        return x.reshape(self.shape).copy()

    def _call_fun(self, x: Array) -> tuple[Any, Any]:
        if self.nfev >= self.maxfev:
            raise Halt(Status.MAX_EVALUATIONS)
        self.nfev += 1
        self.njev += self._jac is True
        value = self._fun(self.shaped(x), *self._args)
        if self._jac is not True:
            return value, None
        if not (isinstance(value, tuple | list) and len(value) == 2):
            raise TypeError("with jac=True, fun must return the value and the gradient")
        return value[0], value[1]

    def value(self, x: Array) -> float:
        self._paired = None
        value, g = self._call_fun(x)
        if self._jac is True:
            self._paired = x, as_vector(g, self.shape, "fun").copy()
        if not isinstance(value, float):
            kind = str(getattr(value, "dtype", ""))
            self.narrow = kind.endswith(("float32", "float16"))
            self.value_eps = HALF if kind.endswith("float16") else self.value_eps
            value = real_array(value, "what fun returns")
            if value.size != 1:
                raise ValueError(f"fun must return a scalar, not shape {value.shape}")
            value = value.item()
        value = self.space.agree(float(value))
        if self.value_eps > EPS and math.isfinite(value):
            self.value_eps = EPS if math.frexp(value)[0] * 2**24 % 1 else self.value_eps
        return value

    def given_gradient(self, x: Array) -> Array:
        if self._jac is True:
            if self._paired is None or self._paired[0] is not x:
                self.value(x)
            assert self._paired is not None
            g = self._paired[1]
        else:
            self.njev += 1
            g = as_vector(self._jac(self.shaped(x), *self._args), self.shape, "jac").copy()
        if self.gradient_eps > EPS and self.space.count(g.view(np.int64) & _BEYOND_SINGLE):
            self.gradient_eps = EPS
        return g

    def complex_value(self, z: Array) -> Array:
        """Return the imaginary part of f at a complex point."""
        self.check_time()
        return _imaginary(self._call_fun(z)[0], "jac", "fun")

    def complex_gradient(self, z: Array) -> Array:
        """Return the imaginary part of g at a complex point."""
        if self._jac is True:
            g = self._call_fun(z)[1]
        else:
            self.njev += 1
            g = self._jac(self.shaped(z), *self._args)
        return as_vector(_imaginary(g, "hess", "jac"), self.shape, "jac")

    def given_hessian(self, x: Array) -> Any:
        self.nhev += 1
        return self._hess(self.shaped(x), *self._args)

    def given_products(self, x: Array) -> Apply:
        hessp, args, shape, own = self._hessp, self._args, self.shape, self.shaped(x)
        flat = (self.space.size,)
        direct = hessp if len(shape) == 1 and not args else None

        def product(v: Array) -> Array:
            self.nhev += 1
            if self._hessp_writes is False:
                w = direct(own, v) if direct is not None else hessp(own, v.reshape(shape), *args)
            else:  # copies cost as much as the recurrence, so the first call decides on them
                mine, given = self.shaped(x), self.shaped(v)
                w = hessp(mine, given, *args)
                if self._hessp_writes is None and v.any():
                    same = np.array_equal(mine, own) and np.array_equal(given.ravel(), v)
                    self._hessp_writes = not same
            if type(w) is np.ndarray and w.dtype is FLOAT and w.shape == flat and w.flags.carray:
                return w
            return as_vector(w, shape, "hessp")

        return product


def _imaginary(value: Any, scheme: str, function: str) -> Array:
    if not np.iscomplexobj(value):
        raise TypeError(f"{scheme}='cs' needs {function} to return complex values at a complex x")
    return np.asarray(value).imag
