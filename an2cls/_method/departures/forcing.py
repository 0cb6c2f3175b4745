"""Forcing terms for inexact Newton steps.

The paper's residual test tightens with σ, long before the model is accurate enough to repay it.
"""

import math

from ..._steps.model import Accuracy
from ...kernels.jit import TINY
from ..attempt import Attempt
from ..goal import Goal
from ..run import Run
from .base import Departure

# Where the last ρ was this close to 1, the model is good enough to be solved ten times better. Both
# were tuned on CUTEst.
MAX_RHO_ERROR, TIGHTENING = 0.05, 0.1


class Forcing(Departure):
    """Lanczos may stop at a relative residual of min(`loosest`, √(‖g‖/‖g₀‖))."""

    remembers = ("rho",)
    secant = False

    def __init__(self, loosest: float):
        self._loosest = loosest
        self.rho = math.nan  # of the last trial

    def accuracy(self, run: Run, asked: Accuracy) -> Accuracy:
        fall = run.point.norm / max(run.first_norm, run.point.norm, TINY)
        relative = min(self._loosest, math.sqrt(fall))
        if abs(self.rho - 1) < MAX_RHO_ERROR:
            relative *= TIGHTENING
        return Accuracy(relative, asked.euclidean, asked.paper)

    def observe(self, run: Run, k: Attempt) -> None:
        self.rho = k.rho

    def forget_steps(self, length: float) -> None:
        self.rho = math.nan


class NoOversolving(Departure):
    """A residual of half the tolerance is as good as none."""

    def __init__(self, goal: Goal, n: int):
        self._goal, self._share = goal, min(n ** (1 / 2 - 1 / goal.norm), 1.0) / 2

    def accuracy(self, run: Run, asked: Accuracy) -> Accuracy:
        tolerance = max(self._goal.gtol, self._goal.gtol_rel * run.first_size)
        return Accuracy(asked.relative, self._share * tolerance, asked.paper)
