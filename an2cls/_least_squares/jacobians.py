"""The sources of the Jacobian, each of which is the loop's source of the gradient."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._problem.calls import Calls
from .._problem.differences import COMPLEX_STEP
from .._problem.domain import Domain
from .._problem.gradients import Gradients
from .._problem.point import Point
from ..kernels.jit import Array
from .columns import DenseColumns
from .differences import Differences
from .linearisation import Linearisation
from .losses import Loss
from .residuals import Residuals, checked_jacobian

# Central differences take over after a step that lowers the cost by less than this share. The run
# is then about a step from its end, and the error of forward differences would set the error of x.
REFINE_DECREASE = 1e-8


class Fit(NamedTuple):
    """A least-squares problem, as the user has stated it."""

    residuals: Residuals
    loss: Loss
    jac: Callable[[Array], Any] | str
    columns: DenseColumns  # for differences
    relative_step: Array | None  # of differences, if the user has chosen it

    def cost(self, x: Array) -> float:
        return self.loss.cost(self.residuals.at(x))


class Jacobians(Gradients):
    """The user's own Jacobian, and the base of the other sources."""

    def __init__(self, fit: Fit, calls: Calls, domain: Domain):
        super().__init__(calls, domain)
        self.fit = fit
        self._rebuilt: tuple[Array, Linearisation] | None = None  # for a point of a checkpoint

    def _jacobian(self, x: Array) -> tuple[Any, Array | float]:
        """Return J, and the relative error of each column."""
        assert callable(self.fit.jac)
        residuals = self.fit.residuals
        return checked_jacobian(self.fit.jac(x.copy()), (residuals.size, x.size)), residuals.eps

    def _linearise(self, x: Array) -> Linearisation:
        residuals = self.fit.residuals
        r = residuals.at(x)
        self._calls.count_jacobian()
        return Linearisation(x, r, *self._jacobian(x), self.fit.loss, residuals.eps)

    def at(self, x: Array, f: float = math.nan) -> Array:
        return self._linearise(x).gradient

    def point(self, x: Array, f: float) -> Point:
        data = self._linearise(x)
        return Point(x, f, data.gradient, self.stationarity(x, data.gradient), data)

    def data_of(self, point: Point) -> Linearisation:
        """Return the point's linearisation. One from a checkpoint has to be made again."""
        if point.data is not None:
            return point.data
        if not self._rebuilt or self._rebuilt[0] is not point.x:
            with self._calls.uncounted(), self._calls.budget.lifted():
                self._rebuilt = point.x, self._linearise(point.x)
        return self._rebuilt[1]

    def eps(self, x: Array) -> float:
        return self.fit.residuals.eps


class ComplexStepJacobians(Jacobians):
    def _jacobian(self, x: Array) -> tuple[Any, float]:
        residuals, columns = self.fit.residuals, self.fit.columns
        steps = COMPLEX_STEP * np.where(x != 0, abs(x), 1.0)
        zeros, ends = np.zeros(residuals.size), x + 1j * steps
        changes = columns.changes(residuals.imaginary_at_each, x, zeros, ends)
        return columns.matrix(changes / columns.per_entry(steps)), residuals.eps


class DifferencedJacobians(Jacobians):
    """Forward differences far from the solution, and central ones where success rests on them."""

    remembers = ("order", "last_cost")
    is_differenced = True

    def __init__(self, fit: Fit, calls: Calls, domain: Domain):
        super().__init__(fit, calls, domain)
        self.order = 1 if fit.jac == "2-point" else 2
        self.last_cost = math.inf
        infinite = np.full(calls.space.size, math.inf)
        self._limits = domain.limits or (-infinite, infinite)

    @property
    def coarse(self) -> bool:  # type: ignore[override]
        return self.order == 1

    def refine(self) -> bool:
        coarse, self.order = self.coarse, 2
        return coarse

    def point(self, x: Array, f: float) -> Point:
        if self.last_cost - f <= REFINE_DECREASE * abs(f):
            self.refine()
        self.last_cost = f
        return super().point(x, f)

    def _jacobian(self, x: Array) -> tuple[Any, Array]:
        self._calls.budget.check_time()
        differences = Differences(self.fit.residuals, self.fit.columns, x, self._limits)
        return differences.jacobian(self.order, self.fit.relative_step)


def choose_jacobians(fit: Fit, calls: Calls, domain: Domain) -> Jacobians:
    if callable(fit.jac):
        return Jacobians(fit, calls, domain)
    return (ComplexStepJacobians if fit.jac == "cs" else DifferencedJacobians)(fit, calls, domain)
