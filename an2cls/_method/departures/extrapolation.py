"""At a singular minimum Newton's steps keep their direction and shrink by a ratio: sum them."""

import math

from ..._linalg.space import Space
from ..._steps.model import StepKind, Trial
from ...kernels.jit import Array
from ..attempt import Attempt
from ..run import Run
from .base import Departure

SHORT = 1.05  # a higher ρ shows that the step fell short
ALIGNED = 0.9  # the least cosine between two steps
RATIOS = 0.4, 1.1  # the range of the second step over the first
MOST_TERMS = 4  # the sum is at most this many steps long
PLAIN_SHARE, SUM_SHARE = 0.1, 0.9  # stop short of the sum, where H is singular
WANTED = 0.5  # of what the model promised for the plain step


class Extrapolation(Departure):
    remembers = ("short_step",)
    secant = False

    def __init__(self, space: Space):
        self._space = space
        self.short_step: Array | None = None  # the last step, if it fell short

    def amend(self, trial: Trial) -> Trial:
        space, before, step = self._space, self.short_step, trial.step
        if before is None or trial.kind is not StepKind.NEWTON:
            return trial
        old, new = space.norm(before), space.norm(step)
        along = space.dot(before, step) / old
        if not (along > ALIGNED * new and RATIOS[0] * old < along < RATIOS[1] * old):
            return trial
        series = 1 / max(1 - along / old, 1 / MOST_TERMS)
        return trial._replace(
            step=(PLAIN_SHARE + SUM_SHARE * series) * step, kind=StepKind.EXTRAPOLATED
        )

    def weigh(self, run: Run, k: Attempt) -> None:
        if k.trial.kind is StepKind.EXTRAPOLATED:
            k.merit = k.rho if k.rho >= WANTED else -math.inf

    def next_sigma(self, k: Attempt, sigma: float) -> float:
        return k.sigma if k.rejected and k.excused else sigma  # the plain step is next

    def observe(self, run: Run, k: Attempt) -> None:
        short = not k.rejected and k.trial.kind is StepKind.NEWTON and k.rho > SHORT
        self.short_step = k.trial.step if short else None

    def forget_steps(self, length: float) -> None:
        self.short_step = None
