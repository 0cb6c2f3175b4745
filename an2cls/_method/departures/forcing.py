"""Forcing terms for inexact Newton steps.

The paper's residual test tightens with σ, long before the model is accurate enough to repay it.
"""

import math

from ..._steps.model import Accuracy
from ...kernels.jit import TINY
from ..goal import Goal
from ..run import Run
from .base import Departure


class Forcing(Departure):
    """Lanczos may stop at a relative residual of min(`loosest`, √(‖g‖/‖g₀‖))."""

    secant = False

    def __init__(self, loosest: float):
        self._loosest = loosest

    def accuracy(self, run: Run, asked: Accuracy) -> Accuracy:
        reduction = run.point.norm / max(run.first_norm, run.point.norm, TINY)
        relative = min(self._loosest, math.sqrt(reduction))
        return Accuracy(relative, asked.euclidean, asked.paper)


class NoOversolving(Departure):
    """A residual of half the tolerance is as good as none."""

    def __init__(self, goal: Goal, n: int):
        self._goal = goal
        # The norm of the tolerance may be larger than the Euclidean one, by a power of n.
        self._share = min(n ** (1 / 2 - 1 / goal.norm), 1.0) / 2

    def accuracy(self, run: Run, asked: Accuracy) -> Accuracy:
        tolerance = max(self._goal.gtol, self._goal.gtol_rel * run.first_size)
        return Accuracy(asked.relative, self._share * tolerance, asked.paper)
