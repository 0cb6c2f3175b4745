"""The only code that calls the user's derivatives: it counts, checks, and shares no buffer."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._operators import (
    FLOAT,
    Operator,
    as_operator,
    as_vector,
    is_operator,
    matrix_fault,
    real_array,
)
from ._space import Space
from ._status import Halt, Status
from .kernels.jit import Array


class Point(NamedTuple):
    """An iterate. Nothing writes to its arrays."""

    x: Array
    f: float
    g: Array
    norm: float  # Euclidean, of g


class Objective:
    """f and its derivatives, on flat float64 vectors."""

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
        if not callable(fun):
            raise TypeError("fun must be a function")
        if not (callable(jac) or jac is True):
            raise TypeError("jac must be a function or True")
        if hessp is not None and not callable(hessp):
            raise TypeError("hessp must be a function")
        if hess is None and hessp is None:
            raise TypeError("hess or hessp is needed")
        self._fun, self._jac, self._hess, self._hessp, self._args = fun, jac, hess, hessp, args
        self.shape, self.space = shape, space
        self.nfev = self.njev = self.nhev = self.nprod = 0
        self.maxfev, self.deadline = math.inf, math.inf
        self._paired: tuple[Array, Array] | None = None  # x and g, when fun returns both
        self._hessp_writes: bool | None = None
        constant = hess is not None and is_operator(hess)
        self._constant = as_operator(hess, space, "hess") if constant else None
        self._checked = False

    def check_time(self) -> None:
        if self.deadline < math.inf and time.monotonic() > self.deadline:
            raise Halt(Status.MAX_TIME)

    def shaped(self, x: Array) -> Array:
        """Return a copy of x that the user may keep or spoil."""
        return x.reshape(self.shape).copy()

    def value(self, x: Array) -> float:
        if self.nfev >= self.maxfev:
            raise Halt(Status.MAX_EVALUATIONS)
        self.nfev += 1
        value = self._fun(self.shaped(x), *self._args)
        if self._jac is True:
            if not (isinstance(value, tuple | list) and len(value) == 2):
                raise TypeError("with jac=True, fun must return the value and the gradient")
            self.njev += 1
            value, self._paired = value[0], (x, as_vector(value[1], self.shape, "fun").copy())
        if not isinstance(value, float):
            value = real_array(value, "what fun returns")
            if value.size != 1:
                raise ValueError(f"fun must return a scalar, not shape {value.shape}")
            value = value.item()
        return float(value)

    def gradient(self, x: Array) -> Array:
        if self._jac is not True:
            self.njev += 1
            return as_vector(self._jac(self.shaped(x), *self._args), self.shape, "jac").copy()
        if self._paired is None or self._paired[0] is not x:
            self.value(x)
        assert self._paired is not None
        return self._paired[1]

    def point(self, x: Array, f: float) -> Point:
        g = self.gradient(x)
        return Point(x, f, g, self.space.norm(g))

    def hessian(self, point: Point) -> Operator:
        """Return H at an accepted point. As in SciPy, `hess` wins over `hessp`."""
        if self._hess is None:
            return self._products(point.x)
        operator = self._constant
        if operator is None:
            self.nhev += 1
            value = self._hess(self.shaped(point.x), *self._args)
            operator, self._checked = as_operator(value, self.space, "hess"), False
        if not self._checked and (fault := matrix_fault(operator, self.space)):
            raise Halt(Status.BAD_HESSIAN, f"The Hessian from hess {fault}.")
        self._checked = True
        return operator

    def _products(self, x: Array) -> Operator:
        hessp, args, shape, own = self._hessp, self._args, self.shape, self.shaped(x)
        flat = len(shape) == 1

        def product(v: Array) -> Array:
            self.nhev += 1
            if self._hessp_writes is False:
                w = hessp(own, v if flat else v.reshape(shape), *args)
            else:  # copies cost as much as the recurrence, so the first call decides on them
                mine, given = self.shaped(x), self.shaped(v)
                w = hessp(mine, given, *args)
                if self._hessp_writes is None and v.any():
                    same = np.array_equal(mine, own) and np.array_equal(given.ravel(), v)
                    self._hessp_writes = not same
            if type(w) is np.ndarray and w.dtype is FLOAT and w.shape == v.shape and w.flags.carray:
                return w
            return as_vector(w, shape, "hessp")

        return Operator(product)
