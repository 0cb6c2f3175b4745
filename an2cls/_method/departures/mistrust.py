"""The paper trusts the Hessian. One that is wrong, or fails at a point, is done without."""

import math

from ..._base.status import Halt, PassingFault
from ..._problem.hessians import Inexact
from ..._steps.choice import Steps
from ..._steps.model import StepKind
from ..._steps.pace import ROUND
from ...kernels.jit import Array
from ..attempt import Attempt
from ..run import Run
from .base import Departure

POOR = 0.5  # a ρ further than this from 1 is a miss
MISSES = 3  # more of them than of other steps, after which H is put to the test
FAULTS = 3  # points in a row at which H may be NaN or infinite


class Mistrust(Departure):
    remembers = ("misses", "allowed", "faults", "suspect")
    secant = False

    def __init__(self, steps: Steps):
        self._steps, self._fallback, self._pace = steps, steps.problem.fallback, steps.pace
        self.misses, self.allowed, self.faults = 0.0, MISSES, 0
        self.suspect: Array | None = None  # a step along which H is to be tested

    def observe(self, run: Run, k: Attempt) -> None:
        self.faults = 0
        if k.trial.kind in (
            StepKind.NEWTON,
            StepKind.PROJECTED,
            StepKind.SEARCHED,
        ) and not math.isnan(k.rho):
            missed = abs(k.rho - 1) > POOR or k.trial.kind is StepKind.SEARCHED
            self.misses = max(self.misses + (1 if missed else -0.5), 0.0)
            if self.misses >= self.allowed and not k.rejected:
                self.suspect = k.trial.step

    def examine(self, run: Run) -> None:
        """Test H along the suspect step, and turn to secant steps if it is wrong."""
        assert self.suspect is not None
        if self._fallback.is_wrong(run.point, self.suspect, self._steps.hessian):
            self._abandon("does not match the gradient")
        self.suspect, self.misses, self.allowed = None, 0.0, 4 * self.allowed

    def recover(self, halt: Halt) -> bool:
        """Take a secant step where H has failed, and return whether that may help."""
        self.faults += 1
        if isinstance(halt, Inexact) and not self._fallback.abandoned:
            self._abandon("gave products that are too inexact")
        elif isinstance(halt, PassingFault) and self.faults < FAULTS:
            self._fallback.excuse()
            self._pace.insert(1)
        else:
            return False
        return True

    def _abandon(self, why: str) -> None:
        self._fallback.abandon(why)
        self._pace.insert(ROUND)
