"""Limits on the length of a step, which spare the evaluation of one that is likely to fail."""

import math

from ..._linalg.space import Space
from ..._steps.model import Trial
from ..attempt import Attempt
from ..run import Run
from .base import Departure

AFTER_FAILURE = 0.25  # the radius over a step that failed; the usual factor of trust-region methods
# A step is not solved for again just to make it a tenth shorter. The same margin inside a hard
# limit lets one cut suffice.
SLACK = 1.1


class StepGrowthLimit(Departure):
    """Where H is indefinite, a step is at most `growth` times a recent good one.

    Otherwise σ alone would bound the step there, and it may have sunk far too low.
    """

    remembers = ("radius",)
    secant = False

    def __init__(self, growth: float):
        self._growth = growth
        self.radius = math.inf  # the length of the longest good step since the last failed one

    def excess(self, run: Run, trial: Trial, cuts: int) -> float:
        limit = self._growth * self.radius
        if trial.mu > 0 and not run.escaping and 0 < SLACK * limit < trial.length:
            return limit / trial.length
        return 1.0

    def observe(self, run: Run, k: Attempt) -> None:
        if not k.rejected and k.rho > 0:
            self.radius = max(self.radius, k.trial.length)
        elif not (k.rejected and k.excused):
            self.radius = AFTER_FAILURE * k.trial.length

    def forget_steps(self, length: float) -> None:
        self.radius = length


class MaxRadius(Departure):
    """SciPy's max_trust_radius."""

    def __init__(self, space: Space, radius: float):
        self._space, self._radius = space, radius

    def excess(self, run: Run, trial: Trial, cuts: int) -> float:
        length = self._space.norm(trial.step)
        return self._radius / (SLACK * length) if length > self._radius else 1.0
