"""f and its derivatives, from whichever of them the user gave."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from . import _differences
from ._box import Box
from ._calls import Calls
from ._differences import COMPLEX_STEP, SCHEMES, Limits
from ._operators import Operator, as_operator, is_operator, matrix_fault
from ._quasi_newton import QuasiNewton
from ._space import Space
from ._status import Halt, Status
from .kernels.jit import EPS, Array

_REMEMBERED = "nprod", "symmetric", "order", "stride", "value_eps", "gradient_eps"


class Point(NamedTuple):
    """An iterate. Nothing writes to its arrays."""

    x: Array
    f: float
    g: Array
    norm: float  # Euclidean, of g or, under bounds, of the projected gradient


def _check_spellings(fun: Any, jac: Any, hess: Any, hessp: Any) -> None:
    schemes = ", ".join(map(repr, SCHEMES))
    if not callable(fun):
        raise TypeError("fun must be a function")
    if not (callable(jac) or jac is True or (isinstance(jac, str) and jac in SCHEMES)):
        raise ValueError(f"jac must be a function, True, None or one of {schemes}, not {jac!r}")
    if isinstance(hess, str) and hess not in SCHEMES:
        raise ValueError(f"a string for hess must be one of {schemes}, not {hess!r}")
    if isinstance(hess, type):
        raise TypeError(f"hess must be an instance, as in {hess.__name__}(), and not a class")
    if hessp is not None and not callable(hessp):
        raise TypeError("hessp must be a function")


class Objective(Calls):
    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        hess: Any,
        hessp: Any,
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        space: Space,
        max_memory: float = math.inf,
    ):
        jac = "2-point" if jac is None or jac is False else jac
        _check_spellings(fun, jac, hess, hessp)
        if space.distributed and isinstance(jac, str):
            raise ValueError("with comm, jac must be given: differences of fun cannot be shared")
        super().__init__(fun, jac, hess, hessp, args, shape, space)
        self.nprod = 0
        self.symmetric = False  # whether the products have passed the costly test for it
        self.box: Box | None = None
        self.gtol = 0.0
        # Of the differences that stand in for the gradient; zero where it is exact.
        self.order = {"2-point": 1, "3-point": 2}.get(jac, 0) if isinstance(jac, str) else 0
        self.stride = 1.0  # lengthens or shortens their steps, where a test has asked for it
        self.quasi_newton = self._constant = None
        if isinstance(hess, HessianUpdateStrategy):
            if space.distributed:
                raise ValueError("with comm, hess cannot be a quasi-Newton matrix; try M='lbfgs'")
            self.quasi_newton = QuasiNewton(hess, space.size, max_memory)
        elif hess is not None and not isinstance(hess, str) and is_operator(hess):
            self._constant = self._matrix(hess)
        self._checked = self._sounded = False

    @property
    def noise(self) -> float:
        """A relative change in f below this may be rounding error."""
        return 1e4 * EPS if self.value_eps == EPS else 30 * self.value_eps

    @property
    def limits(self) -> Limits:
        return (self.box.lower, self.box.upper) if self.box else None

    def stationarity(self, x: Array, g: Array) -> float:
        return self.space.norm(self.box.projected_gradient(x, g) if self.box else g)

    def point(self, x: Array, f: float) -> Point:
        g = self.gradient(x, f)
        norm = self.stationarity(x, g)
        # Success must not rest on the coarse differences that serve far from the solution.
        if self.order and norm <= 1e3 * max(self.gtol, self.uncertainty(f, norm)) and self.refine():
            return self.point(x, f)
        if self.order and norm <= self.gtol and self._restride(x, f, g):
            return self.point(x, f)
        return Point(x, f, g, norm)

    def _restride(self, x: Array, f: float, g: Array) -> bool:
        """Test a vanishing gradient with other steps. Return whether they are to be used now."""
        step = self._step(f)
        if self.stride == 1 and not g.any():  # f may be rounded to a few digits
            longer = self._differenced(x, f, 2, 1e-2)
            if self.gtol < self.stationarity(x, longer) < math.inf:
                self.stride = 1e-2 / step
                return True
        if not 1e-9 < self.stride <= 1:
            return False
        with np.errstate(all="ignore"):
            change = self.space.norm(self._differenced(x, f, 4, step / 4) - g)
        if not change > max(self.gtol, 40 * self.uncertainty(f, change)):
            return False
        self.stride /= 4
        return True

    def _nearby(self, x: Array) -> Array:
        """Return a point with no round entries, at which a function shows its precision."""
        nearby = x + 1e-3 / math.pi * np.maximum(abs(x), 1)
        return self.box.project(nearby) if self.box else nearby

    def gradient(self, x: Array, f: float = math.nan) -> Array:
        if not isinstance(self._jac, str):
            return self.given_gradient(x)
        if not self.order:
            return _differences.complex_gradient(self.complex_value, x)
        if self.value_eps > EPS and math.isfinite(f):  # learn the precision before relying on it
            self._timed_value(self._nearby(x))
        return self._differenced(x, f, self.order, self._step(f))

    def _timed_value(self, x: Array) -> float:
        self.check_time()
        return self.value(x)

    def _differenced(self, x: Array, f: float, order: int, step: float) -> Array:
        if not math.isfinite(f):
            return np.full_like(x, math.nan)
        return _differences.gradient(self._timed_value, x, f, order, step, self.limits)

    def _step(self, f: float) -> float:
        """Return the relative step of the gradient's differences."""
        eps = self.value_eps
        if self.order < 4:
            return eps ** (1 / (self.order + 1))
        quiet = 10 * eps * abs(f) * math.sqrt(self.space.order) / (self.gtol or eps)
        return self.stride * min(max(quiet, eps ** (1 / 3)), eps ** (1 / 5))

    def uncertainty(self, f: float, norm: float) -> float:
        """Return the rounding error in the norm of a gradient at this level of f."""
        if not self.order:
            return 0.0
        # A flat function has given no evidence of its precision, unless by its type.
        eps = self.value_eps if norm or self.narrow else EPS
        return 0.5 * eps * abs(f) * math.sqrt(self.space.order) / self._step(f)

    def refine(self) -> bool:
        """Move on to differences of fourth order, and return whether that changes anything."""
        coarse = 0 < self.order < 4
        self.order = 4 if coarse else self.order
        return coarse

    def hessian(self, point: Point, true: bool = False) -> Operator:
        """Return H at an accepted point, and if `true`, no quasi-Newton stand-in for it."""
        hess, operator = self._hess, self._constant
        if self.quasi_newton and not true:
            operator, self._checked = self._matrix(self.quasi_newton.at(point.x, point.g)), False
        elif operator is None and callable(hess):  # as in SciPy, it wins over hessp
            operator, self._checked = self._matrix(self.given_hessian(point.x)), False
            self.space.synchronise()
        elif operator is None:
            given = self._hessp is not None
            return Operator(self.given_products(point.x)) if given else self._products(point)
        fault = None if self._checked else matrix_fault(operator, self.space)
        if fault and self.box:  # as for x^1.5 at 0
            operator = self._matrix(self.box.tamed(operator.matrix, point.x))
            fault = matrix_fault(operator, self.space)
            if not fault:
                return operator
        if fault:
            raise Halt(Status.BAD_HESSIAN, f"The Hessian from hess {fault}.")
        self._checked = True
        return operator

    def _matrix(self, value: Any) -> Operator:
        operator = as_operator(value, self.space, "hess")
        if self.space.distributed and operator.matrix is not None:
            raise ValueError("with comm, hess must be a LinearOperator on slices, not a matrix")
        return operator

    def _products(self, point: Point, scale: float = 1.0) -> Operator:
        x, central = point.x, self._hess == "3-point" and not self.box
        if self._hess == "cs" and not isinstance(self._jac, str):
            size = 1j * COMPLEX_STEP
            return Operator(lambda v: self.complex_gradient(x + size * v) / COMPLEX_STEP)
        if self.order:  # a difference of differences wants one, longer step for both
            inner = scale * min(self.stride * self.value_eps**0.25, 0.03)

            def gradient(x: Array) -> Array:
                return self._differenced(x, self._timed_value(x), 2, inner)

            parts = gradient, x, self._differenced(x, point.f, 2, inner), lambda: inner
        else:
            power = 1 / 3 if central else 1 / 2
            if isinstance(self._jac, str):
                self.gradient_eps = EPS
            elif self.gradient_eps > EPS and not self._sounded:  # a round g, such as 0, says little
                self.given_gradient(self._nearby(x))
            self._sounded = True
            parts = self.gradient, x, point.g, lambda: scale * self.gradient_eps**power
        products = _differences.Products(*parts, central, self.space, self.limits)
        return Operator(products, error=parts[3](), gauge=products.gauge)

    def product_error(self, point: Point, hessian: Operator) -> float:
        """Estimate the norm of the error in a Hessian that is differences, from shorter steps."""
        if not hessian.error:
            return 0.0
        space = self.space
        v = space.random(np.random.default_rng(0))
        v = v * (self.box.lower < self.box.upper) if self.box else v
        w = hessian.apply(v)
        space.synchronise()
        self.nprod += 2
        change = space.add(self._products(point, 0.25).apply(v), -1.0, w)
        return space.norm(change) / (space.norm(v) or 1.0)

    def memory(self) -> dict[str, Any]:
        """Return what, beside the counts of calls, a resumed run needs."""
        memory = {name: getattr(self, name) for name in _REMEMBERED}
        return memory | self.quasi_newton.memory() if self.quasi_newton else memory

    def restore(self, memory: dict[str, Any]) -> None:
        self.nprod, self.symmetric = int(memory["nprod"]), bool(memory["symmetric"])
        self.value_eps, self.gradient_eps = memory["value_eps"], memory["gradient_eps"]
        if memory["order"] == 4 and self.refine():
            self.stride = memory["stride"]
        if self.quasi_newton and "matrix" in memory:
            self.quasi_newton.restore({k: v for k, v in memory.items() if k not in _REMEMBERED})
