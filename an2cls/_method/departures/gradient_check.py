"""Tests the gradient against differences of f, after many steps with a low ratio ρ."""

import math

import numpy as np

from ..._base.status import Halt, Status
from ..._problem.comparison import Comparison, Difference, central_difference
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..attempt import Attempt
from ..run import Run
from .base import Departure

POOR_RHO = 0.5  # Below this, f fell by less than half of the predicted decrease.
MAX_RHO_ERROR = 0.3  # A ρ this close to 1 could not come from a gradient that is grossly wrong.
# Poor steps in a row after which the gradient is tested. The test takes two to seven calls, so this
# keeps its share of the work small. A gradient that has passed is allowed five times as many again.
MOST_POOR_STEPS = 20
POOR_STEPS_AFTER_PASS = 5 * MOST_POOR_STEPS
# A run with a wrong gradient goes on while its poor steps lower f by this share of its scale. It so
# ends near the lowest point that the gradient can find, after some hundreds of steps at most.
LEAST_DECREASE = 0.1
# These are relative to max(1, ‖x‖), and a little below the cube root of eps, which balances
# truncation and rounding in a central difference. A refutation needs three.
DIFFERENCE_STEPS = np.geomspace(1e-6, 1e-7, 3)
# A false refutation ends a sound run, so the next three leave wide margins. A long computation of
# f may gather this many rounding errors, and only a gross relative error in the slope is refused.
ROUNDING_ERRORS = 100
MAX_SLOPE_ERROR = 0.25
# If g changes by more than this fraction over the shortest step, f varies on a finer scale than
# the differences resolve.
MAX_GRADIENT_CHANGE = 0.02


class GradientCheck(Departure):
    remembers = ("poor_steps", "poor_decrease", "refutation")

    def __init__(self, problem: Problem):
        self._problem = problem
        self.poor_steps = 0  # poor predictions since the last good one
        self.poor_decrease = 0.0  # of f, over those steps
        self.refutation = ""  # of a gradient that is wrong, but has still led downhill

    def observe(self, run: Run, k: Attempt) -> None:
        if k.rho < POOR_RHO:
            self.poor_steps += not (k.rejected and k.excused)
            self.poor_decrease += k.old.f - run.point.f
        elif self.poor_steps and self._is_good(k):
            self.poor_steps, self.poor_decrease = 0, 0.0

    def _is_good(self, k: Attempt) -> bool:
        has_lowered_f = k.old.f - k.f > self._problem.noise.largest_noise(k.f)
        return has_lowered_f and not k.rejected and abs(k.rho - 1) < MAX_RHO_ERROR

    def is_due(self) -> bool:
        return self.poor_steps >= MOST_POOR_STEPS

    def examine(self, run: Run) -> bool:
        """Halt if jac is wrong, unless it still leads downhill, as a multiple of the true one does.

        Return whether differences that stand in for it were refined.
        """
        if self._problem.gradients.is_differenced:
            return self._problem.gradients.refine()
        if not self.refutation and (slopes := self._mismatch(run.point)):
            finding = "Along the gradient, f has slope {:.3g} where jac gives {:.3g}."
            self.refutation = finding.format(*slopes)
        scale = min(abs(run.point.f), run.first_f - run.point.f)
        is_falling, self.poor_decrease = self.poor_decrease > LEAST_DECREASE * scale > 0, 0.0
        self.poor_steps = 0 if self.refutation else -POOR_STEPS_AFTER_PASS
        if not is_falling:
            self.halt_if_refuted()
        return False

    def halt_if_refuted(self) -> None:
        if finding := self.refutation:
            self.refutation = ""  # the run may be resumed with another jac
            raise Halt(Status.BAD_GRADIENT, finding)

    def _mismatch(self, point: Point) -> tuple[float, float] | None:
        """Return the measured and the claimed slope along g, if differences refute the claim."""
        problem, space, noise = self._problem, self._problem.space, self._problem.noise
        size = space.norm(point.x)
        steps = DIFFERENCE_STEPS * max(size, 1.0)
        g = problem.domain.mask_near_bounds(point.x, point.g, margin=2 * steps[0])
        if not 0 < (claimed := space.norm(g)) < math.inf:
            return None
        direction = g / claimed

        def difference(step: float) -> Difference:
            h = float(step)  # Python's floats overflow without a warning.
            behind, ahead = (problem.value(space.add(point.x, t, direction)) for t in (-h, h))
            # Rounding x changes the slope by eps times the curvature times ‖x‖.
            curvature = abs(ahead - 2 * point.f + behind) / (h * h)
            rounding = noise.value_eps * (abs(point.f) + curvature * (size + h) * h)
            error_in_f = ROUNDING_ERRORS * max(rounding, noise.in_value)
            return central_difference(ahead, point.f, behind, h, error_in_f)

        tolerance = MAX_SLOPE_ERROR * claimed
        comparison = Comparison(difference, claimed, tolerance, steps, steps[0], abs)
        if not comparison.proven_error():
            return None
        nearby = problem.gradients.at(space.add(point.x, steps[-1], direction))
        is_resolved = space.norm(space.add(nearby, -1.0, point.g)) < MAX_GRADIENT_CHANGE * claimed
        return (comparison.differences[steps.size - 1].value, claimed) if is_resolved else None
