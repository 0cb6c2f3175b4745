"""Builds the Gauss-Newton model at each point, and keeps what carries over to the next."""

import math
from typing import Any

import numpy as np

from .._base.memory import Remembers
from .._linalg.operators import Apply, Operator
from .._problem.point import Point
from .._steps.choice import StepChoice
from .._steps.model import Accuracy, Model, Setup, Trial
from .._steps.projected import BoundedStepChoice
from ..kernels.jit import Array
from .jacobians import Jacobians
from .linear.choice import Systems
from .model import GaussNewton
from .second_order import SecondOrderTerm

# The scale of a parameter is the norm of its column, but in a step it falls by at most this factor
# times the fall of the residuals. A parameter whose influence fades would otherwise run off, and
# MINPACK's running maximum never lets go of a bad start. On NIST's problems, any factor from 0.5 to
# 1 does as well.
SCALE_MEMORY = 0.8
STALE_SCALE = 1e3  # times the column's norm; its parameter is then damped a million times too hard
# Of the preconditioner for the general convergence test. It keeps a direction that changes nothing
# from magnifying the rounding errors in the gradient beyond 1e-6 of their terms.
PRECONDITIONER_SHIFT = 1e-10


class GaussNewtonSteps(StepChoice):
    """Steps away from a saddle are still those of the base class, which uses the true Hessian."""

    remembers = ("column_scale", "rescalings")

    def __init__(self, setup: Setup, M: Any):
        super().__init__(setup)
        jacobians = setup.problem.gradients
        assert isinstance(jacobians, Jacobians)
        self._jacobians, self._systems = jacobians, Systems(setup.problem, M, setup.max_memory)
        self.loss, self._second_order = jacobians.fit.loss, SecondOrderTerm()
        self.column_scale: Array | None = None  # at the point before
        self.rescalings = 0
        self._last: GaussNewton | None = None

    def parts(self) -> list[Remembers]:
        return [*super().parts(), self._second_order]

    def model_at(self, point: Point) -> GaussNewton:
        if self._last is None or self._last.point is not point:
            data, term = self._jacobians.data_of(point), self._second_order
            scale = data.column_norms
            if self.column_scale is not None:
                scale = np.maximum(scale, SCALE_MEMORY * self.column_scale)
            if not scale.all():  # such a parameter does not move, so any scale will do
                scale = np.where(scale > 0, scale, 1.0)
            system = self._systems.at(point.x, data, scale, term.matrix if term.is_used else None)
            self._last = GaussNewton(point, data, scale, system, self.problem.domain)
        return self._last

    def prepare(self, point: Point, accuracy: Accuracy) -> Model:
        return self.model_at(point)

    def accept(
        self, model: Model, trial: Trial, ends: tuple[Point, Point], rho: float, products: int
    ) -> None:
        if not isinstance(model, GaussNewton):
            return
        # Large columns at a bad start say little of the scales once the residuals have fallen.
        fall = min(math.sqrt(abs(ends[1].f / (ends[0].f or 1.0))), 1.0)
        self.column_scale = (model.data.column_norms > 0) * (fall * model.scale)
        rows, columns = model.data.J.shape
        if model.system.is_direct and rows >= columns:  # the term is then no larger than J
            self._second_order.update(ends, model.data, ends[1].data)

    def rescale(self, model: GaussNewton) -> bool:
        """Forget the scales if they hold a parameter on a plateau, and return whether they did."""
        norms = model.data.column_norms
        if self.rescalings or not ((model.scale > STALE_SCALE * norms) & (norms > 0)).any():
            return False
        self.column_scale, self._last, self.rescalings = None, None, self.rescalings + 1
        return True

    def _inverse(self, point: Point, free: Array, hessian: Operator | None) -> Apply:
        system, mask = self.model_at(point).system, None if free.all() else free
        return lambda v: system.solve(v, PRECONDITIONER_SHIFT, mask)


class BoundedGaussNewtonSteps(GaussNewtonSteps, BoundedStepChoice):
    """The same, with steps away from a saddle that keep to the bounds."""
