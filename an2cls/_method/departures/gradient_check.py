"""Tests the gradient against differences of f, in a run whose steps keep being predicted badly."""

import math

from ..._base.status import Halt, Status
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..attempt import Attempt
from ..run import Run
from .base import Departure

POOR_RHO = 0.5  # below this, f fell by less than half of what the gradient promised
MAX_RHO_ERROR = 0.3  # a ρ this close to 1 could not come from a gradient that is grossly wrong
# Poor steps in a row after which the gradient is tested. The test takes five calls, so this keeps
# its share of the work small. A gradient that has passed is allowed four times as many again.
MOST_POOR_STEPS = 25
POOR_STEPS_AFTER_PASS = 4 * MOST_POOR_STEPS
# Of two central differences, relative to max(1, ‖x‖). Both are near the cube root of rounding.
DIFFERENCE_STEPS = 1e-6, 1e-7
ROUNDING_ERRORS = 1e3  # that a long computation of f may gather
# A false accusation ends a sound run, so the gradient is blamed only for a gross error.
# The two differences must agree on that error, and g must hardly change over them.
MAX_SLOPE_ERROR, MAX_DISAGREEMENT, MAX_GRADIENT_CHANGE = 0.25, 0.01, 0.02


class GradientCheck(Departure):
    remembers = ("poor_steps",)

    def __init__(self, problem: Problem):
        self._problem = problem
        self.poor_steps = 0  # poor predictions since the last good one

    def observe(self, run: Run, k: Attempt) -> None:
        if k.rho < POOR_RHO:
            self.poor_steps += not (k.rejected and k.excused)
        elif (
            not k.rejected
            and abs(k.rho - 1) < MAX_RHO_ERROR
            and self.poor_steps
            and self._has_lowered_f(k)
        ):
            self.poor_steps = 0

    def _has_lowered_f(self, k: Attempt) -> bool:
        return k.old.f - k.f > self._problem.noise.largest_noise(k.f)

    def is_due(self) -> bool:
        return self.poor_steps >= MOST_POOR_STEPS

    def examine(self, point: Point) -> bool:
        """Halt if jac is wrong. Return whether differences that stand in for it were refined."""
        if self._problem.gradients.order:
            return self._problem.gradients.refine()
        self.poor_steps = -POOR_STEPS_AFTER_PASS
        if slopes := self._mismatch(point):
            finding = "Along the gradient, f has slope {:.3g} where jac gives {:.3g}."
            raise Halt(Status.BAD_GRADIENT, finding.format(*slopes))
        return False

    def _mismatch(self, point: Point) -> tuple[float, float] | None:
        """Return the measured and the claimed slope, if two differences agree that they differ."""
        problem, space = self._problem, self._problem.space
        size, slopes, noise = space.norm(point.x), [], 0.0
        steps = [step * max(size, 1.0) for step in DIFFERENCE_STEPS]
        g = problem.domain.mask_near_bounds(point.x, point.g, margin=2 * steps[0])
        if not 0 < (claimed := space.norm(g)) < math.inf:
            return None
        direction, eps = g / claimed, problem.noise.value_eps
        for h in steps:
            ends = [space.add(point.x, t, direction) for t in (h, -h)]
            behind, ahead = problem.value(ends[1]), problem.value(ends[0])
            slopes.append((ahead - behind) / (2 * h))
            curvature = abs(ahead - 2 * point.f + behind) / (h * h)
            noise = max(
                noise,
                ROUNDING_ERRORS * eps * (abs(point.f) / h + curvature * (size + h)),
                ROUNDING_ERRORS * problem.noise.in_value / h,
            )
            if not abs(slopes[-1] - claimed) > max(MAX_SLOPE_ERROR * claimed, noise):
                return None
        if not abs(slopes[0] - slopes[1]) < MAX_DISAGREEMENT * abs(slopes[1] - claimed):
            return None
        change = space.norm(space.add(problem.gradients.at(ends[0]), -1.0, point.g))
        return (slopes[1], claimed) if change < MAX_GRADIENT_CHANGE * claimed else None
