"""Limits on the length of a step, which spare the evaluation of one that is likely to fail."""

import math

from ..._linalg.space import Space
from ..._steps.model import Model, Trial
from ..attempt import Attempt
from ..run import Run
from .base import Departure

# These were tuned together on CUTEst, with `Parameters.caution`, and pay only together.
POOR_RHO = 0.5  # a lower ρ limits the steps that follow,
LIMITED_ITERATIONS = 3  # for this many iterations
FIRST_RADIUS = 0.1  # of 1/√σ₀
# The radius after a rejected step, and after one that raised f, as shares of that step. They are
# the usual factors of trust-region methods.
AFTER_REJECTION, AFTER_RISE = 0.25, 0.5
# A step is not solved for again just to make it a tenth shorter. The same margin inside a hard
# limit lets one cut suffice.
SLACK = 1.1


class StepGrowthLimit(Departure):
    """Where the model is in doubt, a step is at most `growth` times a recent good one.

    Where H is indefinite, σ alone bounds the step, and it may have sunk far too low. And soon
    after a poor prediction, a far longer step tends to fail in the same way.
    """

    remembers = ("radius", "limited_iterations")
    secant = False

    def __init__(self, growth: float):
        self._growth = growth
        self.radius = math.inf  # the length of the longest good step since the last poor one
        self.limited_iterations = 0  # iterations for which a poor prediction still limits the step

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        self.radius = FIRST_RADIUS / math.sqrt(sigma) if sigma < math.inf else 0.0
        return sigma

    def shrink_factor(self, run: Run, trial: Trial) -> float:
        is_limited = (trial.mu > 0 or self.limited_iterations) and not run.escaping
        limit = self._growth * self.radius
        if is_limited and 0 < SLACK * limit < trial.length:
            return limit / trial.length
        return 1.0

    def observe(self, run: Run, k: Attempt) -> None:
        self.limited_iterations = (
            LIMITED_ITERATIONS if k.rho < POOR_RHO else max(self.limited_iterations - 1, 0)
        )
        length = k.trial.length
        if not k.rejected:
            self.radius = max(self.radius, length) if k.rho > 0 else AFTER_RISE * length
        elif not k.excused:
            self.radius = AFTER_REJECTION * length

    def forget_steps(self, length: float) -> None:
        self.radius, self.limited_iterations = length, 0


class MaxRadius(Departure):
    """SciPy's max_trust_radius."""

    def __init__(self, space: Space, radius: float):
        self._space, self._radius = space, radius

    def shrink_factor(self, run: Run, trial: Trial) -> float:
        length = self._space.norm(trial.step)
        return self._radius / (SLACK * length) if length > self._radius else 1.0
