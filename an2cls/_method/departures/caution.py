"""Limits on the length of a step, which spare the evaluation of one that is likely to fail."""

import math

from ..._linalg.space import Space
from ..._steps.model import Model, Trial
from ..attempt import Attempt
from ..run import Run
from .base import Departure

POOR = 0.5  # a lower ρ makes the run wary,
WARY_ITERATIONS = 3  # for this long
FIRST_TRUST = 0.1  # of 1/√σ₀
AFTER_REJECTION, AFTER_RISE = 0.25, 0.5  # of the length of such a step, what is trusted then
SLACK = 1.1  # a step is not solved again to make it shorter by less
MOST_CUTS = 8
INSIDE = 0.9  # of the largest radius, the length aimed at


class Caution(Departure):
    """A doubtful step is at most `growth` times a recent good one.

    Where H is indefinite, σ alone bounds the step, and it may have sunk far too low. And soon
    after a poor prediction, a far longer step tends to fail in the same way.
    """

    remembers = ("trusted", "wary")
    secant = False

    def __init__(self, growth: float):
        self._growth = growth
        self.trusted = math.inf  # the length of the longest good step since the last poor one
        self.wary = 0  # iterations for which a poor prediction still limits the step

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        self.trusted = FIRST_TRUST / math.sqrt(sigma) if sigma < math.inf else 0.0
        return sigma

    def excess(self, run: Run, trial: Trial, cuts: int) -> float:
        doubtful = (trial.mu > 0 or self.wary) and not run.escaping
        limit = self._growth * self.trusted
        if doubtful and cuts < MOST_CUTS and 0 < SLACK * limit < trial.length:
            return limit / trial.length
        return 1.0

    def observe(self, run: Run, k: Attempt) -> None:
        self.wary = WARY_ITERATIONS if k.rho < POOR else max(self.wary - 1, 0)
        length = k.trial.length
        if not k.rejected:
            self.trusted = max(self.trusted, length) if k.rho > 0 else AFTER_RISE * length
        elif not k.excused:
            self.trusted = AFTER_REJECTION * length

    def forget_steps(self, length: float) -> None:
        self.trusted, self.wary = length, 0


class MaxRadius(Departure):
    """SciPy's max_trust_radius."""

    def __init__(self, space: Space, radius: float):
        self._space, self._radius = space, radius

    def excess(self, run: Run, trial: Trial, cuts: int) -> float:
        length = self._space.norm(trial.step)
        return INSIDE * self._radius / length if length > self._radius else 1.0
