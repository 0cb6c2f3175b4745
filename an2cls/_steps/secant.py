"""Secant steps: AN2CLS with the L-BFGS matrix as both the Hessian B and the norm.

Then (B + λB)s = -g gives a fraction of the quasi-Newton step, for any σ and at no product.
"""

import math

from .._base.status import Halt, Status
from .._preconditioners.lbfgs import LimitedMemory
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .model import SECANT, Trial

# Of max(1, ‖x‖). With no pairs yet, a short step finds the scale of H at little risk.
FIRST_LENGTH = 1e-3
# A start is far from the minimum if the slope would take all of f over a unit length. The step is
# then at least this long, which saves the fits of other packages about a tenth of their calls.
STEEP_FIRST_LENGTH = 0.03
# After a step of negative curvature, y is damped to s·y = DAMPING·sᵀBs, so that steps can grow.
# This is Powell's damping. The value is heuristic, and allows a tenfold growth at each step.
DAMPING = 0.1
# A rejected step with a lower ρ has gone so far that its pair misleads the next one. Without this
# limit, the small problems of CUTEst take 12% more gradients.
LEAST_INFORMATIVE_RHO = -4.0


class SecantModel:
    def __init__(self, problem: Problem, memory: LimitedMemory, point: Point, g: Array):
        """`g` is the gradient on the variables that may move."""
        self._space, self._memory, self._point, self._g = problem.space, memory, point, g
        memory.move_to(point)
        is_first = not memory.count
        self._measured_diagonal = memory.diagonal is None and memory.measure_diagonal(point)
        direction, square = memory.times(g, -1.0)  # -Hg, and g·Hg
        factor = memory.factor
        if not 0 < square * factor < math.inf:
            raise Halt(Status.BAD_PRECONDITIONER, f"M gave vᵀMv = {square:.3g}.")
        if is_first and not self._measured_diagonal:
            scale = self._first_length() / self._space.norm(direction)
            direction, square, factor = scale * direction, scale * square, factor / scale
        self._direction, self._square, self._factor = direction, square, factor
        self.norm = math.sqrt(factor * square)

    def _first_length(self) -> float:
        point = self._point
        steepness = min(point.norm / abs(point.f), 1.0) if point.f else 0.0
        usual = FIRST_LENGTH * max(1.0, self._space.norm(point.x))
        return max(usual, STEEP_FIRST_LENGTH * steepness)

    def dual_norm(self, g: Array) -> float:
        return math.sqrt(max(self._memory.factor * self._memory.times(g, 1.0)[1], 0.0))

    def norm_ratio(self) -> float:
        length = self._space.norm(self._direction)
        if self._measured_diagonal:  # a Euclidean limit on the step then means little
            length = min(length, 1.0)
        return self.norm / self._factor / length

    def trial(self, sigma: float) -> Trial:
        alpha = self._factor / (self._factor + math.sqrt(sigma) * self.norm)
        step, alpha, linear_decrease = self._along(alpha)
        self._alpha, self._linear_decrease = alpha, linear_decrease
        length = alpha * self.norm / self._factor
        return Trial(step, SECANT, length, 0.0, linear_decrease * (1 - alpha / 2))

    def _along(self, alpha: float) -> tuple[Array, float, float]:
        """Return this fraction of the quasi-Newton step, the fraction taken, and -gᵀs."""
        return self._space.multiple(alpha, self._direction), alpha, alpha * self._square

    def shift_for(self, length: float) -> float:
        return self.norm / length - self._factor

    def accept(self, trial: Trial, new: Point) -> None:
        memory, x, g, alpha = self._memory, self._point.x, self._g, self._alpha
        length, after = None if memory.count else trial.length, self._masked(new.g)
        expected = alpha * self._linear_decrease  # sᵀBs, where Bs = -alpha·g
        curvature = memory.learn((x, new.x, g, after), length)
        if curvature <= 0 < expected:
            theta = (1 - DAMPING) * expected / (expected - curvature)
            memory.learn((x, new.x, (theta + (1 - theta) * alpha) * g, theta * after), length)

    def reject(self, trial: Trial, new: Point) -> None:
        """Learn from the last trial, although the run stays where it is."""
        self._memory.forget_oldest()
        self.accept(trial, new)

    def _masked(self, g: Array) -> Array:
        return g
