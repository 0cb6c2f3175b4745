"""Tests the Hessian against differences of the gradient, and does without one that is wrong."""

import math

from ..._base.status import Halt, PointFault
from ..._problem.hessians import Inexact
from ..._steps.alternation import SECANT_ROUND
from ..._steps.choice import StepChoice
from ..._steps.model import NEWTON, PROJECTED, SEARCHED
from ...kernels.jit import Array
from ..attempt import Attempt
from ..run import Run
from .base import Departure

MAX_RHO_ERROR = 0.5  # A Hessian that is wrong by a factor of two puts ρ at least this far from 1.
# H is tested when the poor steps, less half the good ones, reach this. The test takes about as many
# calls. After each test the limit is four times higher, so a sound H is tested only a few times.
MOST_POOR_STEPS = 3
MOST_NOT_FINITE = 3  # If H is NaN or infinite at this many points in a row, they are not isolated.
NEWTON_KINDS = NEWTON, PROJECTED, SEARCHED


class HessianCheck(Departure):
    remembers = ("poor_newton_steps", "most_poor_steps", "not_finite_points", "step_to_test")
    secant = False

    def __init__(self, steps: StepChoice):
        self._steps = steps
        self._fallback, self._alternation = steps.problem.fallback, steps.alternation
        self.poor_newton_steps = 0.0
        self.most_poor_steps = MOST_POOR_STEPS
        self.not_finite_points = 0
        self.step_to_test: Array | None = None  # a step along which H is to be tested

    def observe(self, run: Run, k: Attempt) -> None:
        self.not_finite_points = 0
        if k.trial.kind in NEWTON_KINDS and not math.isnan(k.rho):
            is_poor = abs(k.rho - 1) > MAX_RHO_ERROR or k.trial.kind is SEARCHED
            self.poor_newton_steps = max(self.poor_newton_steps + (1 if is_poor else -0.5), 0.0)
            if self.poor_newton_steps >= self.most_poor_steps and not k.rejected:
                self.step_to_test = k.trial.step

    def examine(self, run: Run) -> None:
        """Test H along `step_to_test`, and turn to secant steps if it is wrong."""
        assert self.step_to_test is not None
        if self._fallback.is_wrong(run.point, self.step_to_test, self._steps.hessian):
            self._abandon("does not match the gradient")
        self.step_to_test, self.poor_newton_steps = None, 0.0
        self.most_poor_steps *= 4

    def recover(self, halt: Halt) -> bool:
        """Take a secant step where H has failed, and return whether that may help."""
        self.not_finite_points += 1
        if isinstance(halt, Inexact) and not self._fallback.abandoned:
            self._abandon("gave products that are too inexact")
        elif isinstance(halt, PointFault) and self.not_finite_points < MOST_NOT_FINITE:
            self._fallback.note_skipped_point()
            self._alternation.insert(1)
        else:
            return False
        return True

    def _abandon(self, why: str) -> None:
        self._fallback.abandon(why)
        self._alternation.insert(SECANT_ROUND)
