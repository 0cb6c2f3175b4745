"""The sources of the Hessian. `choose_hessian` picks one for the whole run."""

import math
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._base.memory import Remembers
from .._base.status import Halt, Status
from .._linalg.operators import Operator, as_operator, asymmetry, is_operator, matrix_fault
from ..kernels.jit import Array
from .calls import Calls
from .differences import COMPLEX_STEP, SCHEMES, Products
from .domain import Domain
from .gradients import Differenced, Gradients
from .point import Point
from .quasi_newton import QuasiNewton

MAX_ASYMMETRY = 0.02  # of products, relative; inexact solves leave some
LONGEST_STEP = 0.03  # relative, of a difference of differences
SHORTER = 0.25  # of the usual step, to see the error of a differenced product


class Hessians(Remembers):
    """The user's `hessp`, and the base of the other sources."""

    remembers = ("symmetric",)
    symmetric = False  # whether the products have passed the costly test for it
    costs_gradients = False  # whether a product costs a gradient or more
    learnt = False  # whether `at` gives a stand-in for the Hessian

    def __init__(self, calls: Calls, domain: Domain):
        self._calls, self._domain, self._space = calls, domain, calls.space

    def at(self, point: Point) -> Operator:
        """Return H at an accepted point."""
        return Operator(self._calls.products(point.x))

    def true_at(self, point: Point) -> Operator:
        """Return H, and no stand-in for it."""
        return self.at(point)

    def error(self, point: Point, hessian: Operator) -> float:
        """Estimate the norm of the error in what `true_at` gave."""
        return 0.0

    def parts(self) -> list[Remembers]:
        """Return those that go into a checkpoint."""
        return [self]

    def prove_symmetric(self, hessian: Operator) -> None:
        """Halt unless three products show that H is symmetric."""
        self.symmetric = True
        self._calls.budget.charge(3)
        if asymmetry(hessian.apply, self._space, np.random.default_rng(0)) > MAX_ASYMMETRY:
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
        if fault and (tamed := self._domain.tamed(operator.matrix, point.x)) is not None:
            operator = self._wrapped(tamed)  # as for x^1.5 at 0
            fault = matrix_fault(operator, self._space)
        if fault:
            raise Halt(Status.BAD_HESSIAN, f"The Hessian from hess {fault}.")
        return operator


class Constant(Matrices):
    """The user's `hess`, a matrix or an operator."""

    def __init__(self, calls: Calls, domain: Domain, value: Any):
        super().__init__(calls, domain)
        self._operator, self._sound = self._wrapped(value), False

    def at(self, point: Point) -> Operator:
        operator = self._operator if self._sound else self._checked(self._operator, point)
        self._sound = operator is self._operator
        return operator


class Updated(Matrices):
    """One of SciPy's update strategies. Another source gives the true Hessian."""

    learnt = True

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
    costs_gradients = True

    def __init__(self, calls: Calls, domain: Domain, gradients: Gradients, central: bool):
        super().__init__(calls, domain)
        self._gradients, self._central = gradients, central and not domain.limits

    def at(self, point: Point, scale: float = 1.0) -> Operator:
        gradients, x = self._gradients, point.x
        if isinstance(gradients, Differenced):  # it wants one, longer step for both differences
            eps = self._calls.precision.value_eps
            step = scale * min(gradients.stride * eps**0.25, LONGEST_STEP)

            def gradient(x: Array) -> Array:
                return gradients.differenced(x, gradients.timed_value(x), order=2, step=step)

            parts = gradient, x, gradients.differenced(x, point.f, order=2, step=step)
        else:
            step = scale * gradients.eps(x) ** (1 / 3 if self._central else 1 / 2)
            parts = gradients.at, x, point.g
        products = Products(*parts, step, self._central, self._space, self._domain.limits)
        return Operator(products, error=step, gauge=products.gauge)

    def error(self, point: Point, hessian: Operator) -> float:
        space = self._space
        v = self._domain.movable(space.random(np.random.default_rng(0)))
        w = hessian.apply(v)
        space.synchronise()
        self._calls.budget.charge(2)
        change = space.add(self.at(point, SHORTER).apply(v), -1.0, w)
        return space.norm(change) / (space.norm(v) or 1.0)


def choose_hessian(
    calls: Calls, domain: Domain, gradients: Gradients, max_memory: float = math.inf
) -> Hessians:
    """As in SciPy, a `hess` that is not a string wins over `hessp`."""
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
        products = DifferencedProducts(calls, domain, gradients, central=hess == "3-point")
    if isinstance(hess, HessianUpdateStrategy):
        calls.space.need_whole("hess cannot be a quasi-Newton matrix; try M='lbfgs'")
        return Updated(calls, domain, QuasiNewton(hess, calls.space.size, max_memory), products)
    return products
