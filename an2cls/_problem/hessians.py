"""The sources of the Hessian. `choose_hessian` picks one for the whole run."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._base.memory import Remembers
from .._base.status import Halt, PointFault, Status
from .._linalg.operators import (
    NOT_FINITE,
    Operator,
    as_operator,
    asymmetry,
    is_operator,
    matrix_fault,
    nonlinearity,
)
from ..kernels.jit import Array
from .calls import Calls
from .differences import COMPLEX_STEP, SCHEMES, DifferenceSteps, Products
from .domain import Domain
from .gradients import Differenced, Gradients
from .point import Point
from .quasi_newton import QuasiNewton

# Of products, relative. Inexact solves and float32 leave less than this, and an error in the
# user's formula leaves an asymmetry of order one.
MAX_ASYMMETRY = 0.02
MAX_NONLINEARITY = 1e-4  # far above the rounding of float32, so more comes from inexact solves
LEAST_SIGNAL = 100  # of a difference over its noise, so that a product has two digits
# Of the usual step; the change in the product is then about the size of its error.
ERROR_STEP_SHARE = 0.25


class Inexact(Halt):
    """Products that are no linear map."""


class Hessians(Remembers):
    """The user's `hessp`, and the base of the other sources. Most override only `at`."""

    remembers: Mapping[str, str] | tuple[str, ...] = {"symmetric": "is_symmetry_tested"}
    is_symmetry_tested = False  # whether `prove_symmetric` has run, which it need do only once
    costs_gradients = False  # whether a product costs a gradient or more
    is_differenced = False  # whether a product is a difference of gradients
    is_quasi_newton = False  # whether `at` gives a quasi-Newton matrix, and only `true_at` gives H

    def __init__(self, calls: Calls, domain: Domain):
        self._calls, self._domain, self._space = calls, domain, calls.space

    def at(self, point: Point) -> Operator:
        """Return H at an accepted point."""
        return Operator(self._calls.products(point.x))

    def true_at(self, point: Point) -> Operator:
        """Return H for the tests of `second_order.py`, which no quasi-Newton matrix can serve."""
        return self.at(point)

    def error(self, point: Point, hessian: Operator) -> float:
        """Estimate the norm of the error in what `true_at` gave."""
        return 0.0

    def parts(self) -> list[Remembers]:
        """Return the objects whose memory goes into a checkpoint."""
        return [self]

    def prove_symmetric(self, hessian: Operator) -> None:
        """Halt unless three products show that H is symmetric."""
        self.is_symmetry_tested = True
        self._calls.budget.charge(3)
        rng, space = np.random.default_rng(0), self._space
        if asymmetry(hessian.apply, space, rng) > MAX_ASYMMETRY:
            self._calls.budget.charge(3)
            if nonlinearity(hessian.apply, space, rng) > MAX_NONLINEARITY:
                raise Inexact(Status.BAD_HESSIAN, "The products (hess or hessp) are too inexact.")
            raise Halt(Status.BAD_HESSIAN, "The Hessian (hess or hessp) is not symmetric.")


class Matrices(Hessians):
    """The user's `hess`, a function that gives a matrix or an operator."""

    def at(self, point: Point) -> Operator:
        operator = self._wrapped(self._calls.hessian(point.x))
        self._space.synchronise()
        return self._checked(operator, point)

    def _wrapped(self, value: Any) -> Operator:
        operator = as_operator(value, self._space, "hess")
        if operator.matrix is not None:
            self._space.need_whole("hess must be a LinearOperator on slices, not a matrix")
        return operator

    def _checked(self, operator: Operator, point: Point) -> Operator:
        fault = matrix_fault(operator, self._space)
        finite = self._domain.finite_hessian(operator.matrix, point.x) if fault else None
        if finite is not None:  # as for x^1.5 at 0
            operator = self._wrapped(finite)
            fault = matrix_fault(operator, self._space)
        if fault:
            kind = PointFault if fault == NOT_FINITE else Halt
            raise kind(Status.BAD_HESSIAN, f"The Hessian from hess {fault}.")
        return operator


class Constant(Matrices):
    """The user's `hess`, a matrix or an operator."""

    def __init__(self, calls: Calls, domain: Domain, value: Any):
        super().__init__(calls, domain)
        self._operator, self._is_checked = self._wrapped(value), False

    def at(self, point: Point) -> Operator:
        operator = self._operator if self._is_checked else self._checked(self._operator, point)
        self._is_checked = operator is self._operator
        return operator


class QuasiNewtonMatrices(Matrices):
    """One of SciPy's update strategies. Another source gives the true Hessian."""

    is_quasi_newton = True

    def __init__(self, calls: Calls, domain: Domain, strategy: QuasiNewton, true: Hessians):
        super().__init__(calls, domain)
        self._strategy, self._true = strategy, true

    def at(self, point: Point) -> Operator:
        return self._checked(self._wrapped(self._strategy.at(point.x, point.g)), point)

    def true_at(self, point: Point) -> Operator:
        return self._true.at(point)

    def error(self, point: Point, hessian: Operator) -> float:
        return self._true.error(point, hessian)

    def parts(self) -> list[Remembers]:
        return [self, self._strategy]


class ComplexProducts(Hessians):
    costs_gradients = True

    def at(self, point: Point) -> Operator:
        size = 1j * COMPLEX_STEP
        return Operator(lambda v: self._calls.complex_gradient(point.x + size * v) / COMPLEX_STEP)


class DifferencedProducts(Hessians):
    costs_gradients = is_differenced = True

    def __init__(
        self,
        calls: Calls,
        domain: Domain,
        gradients: Gradients,
        central: bool,
        given: DifferenceSteps,
    ):
        super().__init__(calls, domain)
        self._gradients, self._given = gradients, given
        self._central = central and not domain.limits

    def at(self, point: Point, scale: float = 1.0) -> Operator:
        gradients, x = self._gradients, point.x
        if isinstance(gradients, Differenced):
            gradient, g, steps = gradients.nearby(point)
        else:
            gradient, g, steps = gradients.at, point.g, self._given.at(x, self._steps(x))
        products = Products(
            gradient, x, g, scale * steps, self._central, self._space, self._domain.limits
        )
        return Operator(products, differenced=True, local_sums=products.local_sums)

    def _steps(self, x: Array) -> Array:
        """Return a step for each variable, between the finest move that the gradient shows and the
        distance over which H may change. The distance from the start estimates the latter."""
        space, eps, size = self._space, self._gradients.eps(x), abs(x)
        distance, root = abs(x - self._calls.origin), math.sqrt(space.total_size)
        if typical := space.norm(distance) / root:
            distance = np.where(distance > 0, distance, typical)
        else:
            distance = np.maximum(size, 1.0)
        finest = np.maximum(
            eps * np.maximum(size, distance),
            self._calls.noise.in_x / root * distance / (typical or 1.0),
        )
        power = 1 / 3 if self._central else 1 / 2
        return np.maximum(finest**power * distance ** (1 - power), LEAST_SIGNAL * finest)

    def error(self, point: Point, hessian: Operator) -> float:
        space = self._space
        v = self._domain.movable(space.random(np.random.default_rng(0)))
        w = hessian.apply(v)
        space.synchronise()
        self._calls.budget.charge(2)
        change = space.add(self.at(point, ERROR_STEP_SHARE).apply(v), -1.0, w)
        return space.norm(change) / (space.norm(v) or 1.0)


def choose_hessian(
    calls: Calls, domain: Domain, gradients: Gradients, steps: DifferenceSteps, max_memory: float
) -> Hessians:
    """A function, a matrix or an operator for `hess` wins over `hessp`, which wins over a string.

    Beside an update strategy, `hessp` gives only the true Hessian.
    """
    jac, hess, hessp = calls.functions.jac, calls.functions.hess, calls.functions.hessp
    if isinstance(hess, str) and hess not in SCHEMES:
        schemes = ", ".join(map(repr, SCHEMES))
        raise ValueError(f"a string for hess must be one of {schemes}, not {hess!r}")
    if isinstance(hess, type):
        raise TypeError(f"hess must be an instance, as in {hess.__name__}(), and not a class")
    if hessp is not None and not callable(hessp):
        raise TypeError("hessp must be a function")
    if not isinstance(hess, str | HessianUpdateStrategy | None):
        return Constant(calls, domain, hess) if is_operator(hess) else Matrices(calls, domain)
    if hessp is not None:
        products = Hessians(calls, domain)
    elif hess == "cs" and (callable(jac) or jac is True):
        products = ComplexProducts(calls, domain)
    else:
        products = DifferencedProducts(calls, domain, gradients, hess == "3-point", steps)
    if isinstance(hess, HessianUpdateStrategy):
        calls.space.need_whole("hess cannot be a quasi-Newton matrix; try M='lbfgs'")
        return QuasiNewtonMatrices(
            calls, domain, QuasiNewton(hess, calls.space.size, max_memory), products
        )
    return products
