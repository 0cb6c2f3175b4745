"""Secant steps within bounds: those of the free variables, projected on the box.

L-BFGS is updated on the free variables alone, so once the active set is fixed it approximates the
inverse of their Hessian.
"""

from .._preconditioners.lbfgs import LimitedMemory
from .._problem.box import Box
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .secant import SecantModel

# A step is halved until projection leaves this fraction of its slope. Heuristic: it is low, so that
# a step may reach many bounds at once.
MIN_KEPT_SLOPE = 0.1
MAX_HALVINGS = 60  # a step is then below the rounding error of the first one


class ProjectedSecant(SecantModel):
    def __init__(self, problem: Problem, memory: LimitedMemory, point: Point, box: Box):
        self._box, self._point = box, point
        super().__init__(problem, memory, point, self._masked(point.g))
        self._direction = self._masked(self._direction)

    def _masked(self, g: Array) -> Array:
        return self._box.on_free(self._point.x, self._point.g, g)

    def _along(self, alpha: float) -> tuple[Array, float, float]:
        """A short enough step is cut only where it goes uphill, so halving ends."""
        for _ in range(MAX_HALVINGS):
            step, slope = self._box.projected_step(self._point.x, self._g, alpha, self._direction)
            if -slope >= MIN_KEPT_SLOPE * alpha * self._square:
                break
            alpha /= 2
        return step, alpha, -slope
