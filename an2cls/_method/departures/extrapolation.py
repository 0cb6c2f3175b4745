"""At a singular minimum Newton's steps keep their direction and shrink by a ratio: sum them."""

from dataclasses import replace

from ..._linalg.space import Space
from ..._steps.model import EXTRAPOLATED, NEWTON, Trial
from ...kernels.jit import Array
from ..attempt import Attempt
from ..run import Run
from .base import Departure

# For f = xᵖ with p ≥ 4, Newton's step has ρ ≥ 1.2, keeps its direction, and shrinks by a ratio
# between 2/3 and 1. These limits leave room for other terms in f.
HIGH_RHO, LEAST_COSINE, LEAST_RATIO = 1.05, 0.9, 0.4
MOST_TERMS = 4  # the sum of the series is at most this many steps; a quartic needs three


class Extrapolation(Departure):
    remembers = ("short_step",)
    secant = False

    def __init__(self, space: Space):
        self._space = space
        self.short_step: Array | None = None  # the last step, if f fell by more than predicted

    def amend(self, trial: Trial) -> Trial:
        space, before, step = self._space, self.short_step, trial.step
        if before is None or trial.kind is not NEWTON:
            return trial
        old, new = space.norm(before), space.norm(step)
        along = space.dot(before, step) / old
        if not max(LEAST_COSINE * new, LEAST_RATIO * old) < along < old:
            return trial
        series = 1 / max(1 - along / old, 1 / MOST_TERMS)
        return replace(trial, step=series * step, kind=EXTRAPOLATED)

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        if k.trial.kind is EXTRAPOLATED:
            k.merit = k.rho  # it must lower f, even where the test is nonmonotone

    def sigma_if_rejected(self, k: Attempt, sigma: float) -> float:
        return k.sigma if k.excused else sigma  # the plain step is next

    def observe(self, run: Run, k: Attempt) -> None:
        short = not k.rejected and k.trial.kind is NEWTON and k.rho > HIGH_RHO
        self.short_step = k.trial.step if short else None

    def forget_steps(self, length: float) -> None:
        self.short_step = None
