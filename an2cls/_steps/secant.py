"""Secant steps: AN2CLS with the memory of curvature as both the Hessian B and the norm.

Then (B + λB)s = -g gives a share of the quasi-Newton step, for any σ and at no product.
"""

import math

from .._base.status import Halt, Status
from .._preconditioners.lbfgs import LimitedMemory
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .model import StepKind, Trial

FIRST_LENGTH = 1e-3  # of max(1, ‖x‖): with nothing in the memory, a short step learns a scale
DAMPING = 0.1  # of sᵀBs, the least curvature that a step teaches (Powell), so that steps can grow


class SecantModel:
    def __init__(self, problem: Problem, memory: LimitedMemory, point: Point, g: Array):
        """`g` is the gradient on the variables that may move."""
        self._space, self._memory, self._point, self._g = problem.space, memory, point, g
        memory.move_to(point)
        self._has_units = has_units = memory.measure_diagonal(point)
        self._direction, self._square = memory.times(g, -1.0)  # -Hg, and g·Hg
        self._factor = memory.factor
        if not 0 < self._square * self._factor < math.inf:
            raise Halt(Status.BAD_PRECONDITIONER, f"M gave vᵀMv = {self._square:.3g}.")
        if not (memory.count or has_units):
            norm = self._space.norm
            scale = FIRST_LENGTH * max(1.0, norm(point.x)) / norm(self._direction)
            self._direction, self._square = scale * self._direction, scale * self._square
            self._factor /= scale
        self.norm = math.sqrt(self._factor * self._square)

    def dual_norm(self, g: Array) -> float:
        return math.sqrt(max(self._memory.factor * self._memory.times(g, 1.0)[1], 0.0))

    def norm_ratio(self) -> float:
        length = self._space.norm(self._direction)
        if self._has_units:  # Euclidean lengths then mean little, and must not cut the step
            length = min(length, 1.0)
        return self.norm / self._factor / length

    def trial(self, sigma: float) -> Trial:
        step, share, fall = self._along(
            self._factor / (self._factor + math.sqrt(sigma) * self.norm)
        )
        self._share, self._fall = share, fall
        return Trial(
            step, StepKind.SECANT, share * self.norm / self._factor, 0.0, fall * (1 - share / 2)
        )

    def _along(self, share: float) -> tuple[Array, float, float]:
        """Return this share of the quasi-Newton step, the share taken, and -gᵀs."""
        return self._direction * share, share, share * self._square

    def shift_for(self, length: float) -> float:
        return self.norm / length - self._factor

    def accept(self, trial: Trial, new: Point) -> None:
        memory, x, g, share = self._memory, self._point.x, self._g, self._share
        length, after = None if memory.count else trial.length, self._masked(new.g)
        expected = share * self._fall  # sᵀBs, where Bs = -share·g
        found = memory.learn((x, new.x, g, after), length)
        if found <= 0 < expected:
            mix = (1 - DAMPING) * expected / (expected - found)
            memory.learn((x, new.x, (mix + (1 - mix) * share) * g, mix * after), length)

    def _masked(self, g: Array) -> Array:
        return g
