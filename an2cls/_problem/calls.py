"""Calls the user's functions: it counts, checks, and shares no buffer with them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import FLOAT, as_vector, real_array, value_and_gradient, vector_copy
from .._base.memory import Remembers
from .._base.status import Halt, Status
from .._linalg.operators import Apply
from .._linalg.space import Space
from ..kernels.jit import EPS, Array
from .budget import Budget
from .noise import Noise


class Functions(NamedTuple):
    """As the user spelt them."""

    fun: Callable[..., Any]
    jac: Any = None
    hess: Any = None
    hessp: Any = None
    args: tuple[Any, ...] = ()


class Calls(Remembers):
    """`fun`, `jac`, `hess` and `hessp` on flat float64 vectors."""

    remembers = ("nfev", "njev", "nhev")
    origin: Array  # x₀, from `start`

    def __init__(self, functions: Functions, shape: tuple[int, ...], space: Space, budget: Budget):
        if not callable(functions.fun):
            raise TypeError("fun must be a function")
        self.functions, self.shape, self.space, self.budget = functions, shape, space, budget
        fun, jac, self._hess, self._hessp, self._args = functions
        self._is_paired = jac is True
        self._fun, self._jac = self._of_flat_x(fun), self._of_flat_x(jac)
        self.noise = Noise(space)
        self.nfev = self.njev = self.nhev = 0
        self._paired: tuple[Array, Any] | None = None  # x and g, when fun returns both
        self._hessp_writes: bool | None = None

    def _of_flat_x(self, function: Any) -> Callable[[Array], Any]:
        shape, args = self.shape, self._args
        if len(shape) == 1 and not args:
            return function
        return lambda x: function(x.reshape(shape), *args)

    def start(self, origin: Array) -> None:
        """Note where the run began. Differences take their scale from the distance to it."""
        self.origin = origin

    def check_limits(self) -> None:
        self.budget.check_time()
        if self.nfev >= self.budget.maxfev:
            raise Halt(Status.MAX_EVALUATIONS)

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Leave the calls within the block out of the counts."""
        counts = self.nfev, self.njev, self.nhev
        try:
            yield
        finally:
            self.nfev, self.njev, self.nhev = counts

    def shaped(self, x: Array) -> Array:
        """Return a copy of x that the user may keep or change."""
        return x.reshape(self.shape).copy()

    def _call_fun(self, x: Array) -> Any:
        if self.nfev >= self.budget.maxfev:
            raise Halt(Status.MAX_EVALUATIONS)
        self.nfev += 1
        self.njev += self._is_paired
        return self._fun(x.copy())

    def value(self, x: Array) -> float:
        self._paired, noise = None, self.noise
        value = self._call_fun(x)
        if self._is_paired:
            value, g = value_and_gradient(value)
            self._paired = x, vector_copy(g, self.shape, "fun")
        if not isinstance(value, float):
            value = self._as_number(value)
        value = float(value) if self.space.sums_are_free else self.space.agree(float(value))
        if noise.value_eps > EPS:
            noise.see_value(value)
        return value

    def _as_number(self, value: Any) -> float:
        if isinstance(value, tuple) and len(value) > 1:
            raise TypeError("fun must return a scalar; for a value and a gradient, set jac=True")
        self.noise.see_type(value)
        array = real_array(value, "what fun returns")
        if array.size != 1:
            raise ValueError(f"fun must return a scalar, not shape {array.shape}")
        return array.item()

    def gradient(self, x: Array) -> Array:
        if self._is_paired:
            if self._paired is None or self._paired[0] is not x:
                self.value(x)
            assert self._paired is not None
            g = self._paired[1]
        else:
            self.njev += 1
            g = vector_copy(self._jac(x.copy()), self.shape, "jac")
        if self.noise.gradient_eps > EPS:
            self.noise.see_gradient(g)
        return g

    def count_jacobian(self) -> None:
        """Count one that a front end has taken by itself."""
        self.njev += 1

    def complex_value(self, z: Array) -> Array:
        """Return the imaginary part of f at a complex point."""
        self.budget.check_time()
        return _imaginary(self._call_fun(z), "jac", "fun")

    def complex_gradient(self, z: Array) -> Array:
        """Return the imaginary part of g at a complex point."""
        if self._is_paired:
            g = value_and_gradient(self._call_fun(z))[1]
        else:
            self.njev += 1
            g = self._jac(z.copy())
        return as_vector(_imaginary(g, "hess", "jac"), self.shape, "jac")

    def hessian(self, x: Array) -> Any:
        self.nhev += 1
        return self._hess(self.shaped(x), *self._args)

    def products(self, x: Array) -> Apply:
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
