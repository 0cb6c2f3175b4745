"""The paper trusts the gradient. A run that keeps predicting badly puts it to the test."""

import math

from ..._base.status import Halt, Status
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..attempt import Attempt
from ..run import Run
from .base import Departure

POOR, GOOD = 0.5, 0.3  # a prediction is poor with ρ below the one, and good within the other of 1
DOUBT_LIMIT = 25  # poor predictions after which the gradient is tested
CREDIT = 4 * DOUBT_LIMIT  # more of them that a gradient is allowed once it has passed
STEPS = 1e-6, 1e-7  # of the two differences, relative to max(1, ‖x‖)
ERRORS = 1e3  # of rounding, that a difference may hold
WRONG = 0.25  # the least relative error that is blamed on jac
AGREED = 0.01  # of that error, the most by which the differences may disagree
STEADY = 0.02  # of g, the most that it may change within their reach


class Audit(Departure):
    remembers = ("doubt",)

    def __init__(self, problem: Problem):
        self._problem = problem
        self.doubt = 0  # poor predictions since the last good one

    def observe(self, run: Run, k: Attempt) -> None:
        if k.rho < POOR:
            self.doubt += not (k.rejected and k.excused)
        elif not k.rejected and abs(k.rho - 1) < GOOD and self.doubt and self._fell(k):
            self.doubt = 0

    def _fell(self, k: Attempt) -> bool:
        return k.old.f - k.f > self._problem.noise.hides(k.f)

    def is_due(self) -> bool:
        return self.doubt >= DOUBT_LIMIT

    def examine(self, point: Point) -> bool:
        """Halt if jac is wrong. Return whether differences that stand in for it were refined."""
        if self._problem.gradients.order:
            return self._problem.gradients.refine()
        self.doubt = -CREDIT
        if slopes := self._mismatch(point):
            finding = "Along the gradient, f has slope {:.3g} where jac gives {:.3g}."
            raise Halt(Status.BAD_GRADIENT, finding.format(*slopes))
        return False

    def _mismatch(self, point: Point) -> tuple[float, float] | None:
        """Return the measured and the claimed slope, if two differences agree that they differ."""
        problem, space = self._problem, self._problem.space
        size, slopes, noise = space.norm(point.x), [], 0.0
        steps = [step * max(size, 1.0) for step in STEPS]
        g = problem.domain.roomy(point.x, point.g, margin=2 * steps[0])
        if not 0 < (claimed := space.norm(g)) < math.inf:
            return None
        direction, eps = g / claimed, problem.noise.value_eps
        for h in steps:
            ends = [space.add(point.x, t, direction) for t in (h, -h)]
            behind, ahead = problem.value(ends[1]), problem.value(ends[0])
            slopes.append((ahead - behind) / (2 * h))
            bend = abs(ahead - 2 * point.f + behind) / (h * h)
            noise = max(
                noise,
                ERRORS * eps * (abs(point.f) / h + bend * (size + h)),
                ERRORS * problem.noise.in_value / h,
            )
            if not abs(slopes[-1] - claimed) > max(WRONG * claimed, noise):
                return None
        if not abs(slopes[0] - slopes[1]) < AGREED * abs(slopes[1] - claimed):
            return None
        swing = space.norm(space.add(problem.gradients.at(ends[0]), -1.0, point.g))
        return (slopes[1], claimed) if swing < STEADY * claimed else None
