"""Secant steps within bounds: those of the free variables, projected on the box.

The memory learns from the free variables alone, so once they have settled it holds the inverse of
their Hessian.
"""

from .._preconditioners.lbfgs import LimitedMemory
from .._problem.box import Box
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .secant import SecantModel

SUFFICIENT = 0.1  # of the slope along a step, what the box must leave of it
HALVINGS = 60


class ProjectedSecant(SecantModel):
    def __init__(self, problem: Problem, memory: LimitedMemory, point: Point, box: Box):
        self._box, self._point = box, point
        super().__init__(problem, memory, point, self._masked(point.g))
        self._direction = self._masked(self._direction)

    def _masked(self, g: Array) -> Array:
        return self._box.on_free(self._point.x, self._point.g, g)

    def _along(self, share: float) -> tuple[Array, float, float]:
        """A short enough step is cut only where it goes uphill, so halving ends."""
        for _ in range(HALVINGS):
            step, slope = self._box.projected_step(self._point.x, self._g, share, self._direction)
            if -slope >= SUFFICIENT * share * self._square:
                break
            share /= 2
        return step, share, -slope
