"""In floating point a run can stop making progress. It then starts afresh, and at last gives up."""

import math

from ..._steps.model import Accuracy
from ...kernels.jit import EPS
from ..attempt import Attempt
from ..run import Run
from .base import Departure

# Accepted steps in a row that improve neither f nor ‖g‖. It is generous, since the nonmonotone test
# takes long runs of them in curved valleys. A step at the level of rounding counts as twenty.
IDLE_LIMIT = 200
ROUNDING_STEP, ROUNDING_STEP_WEIGHT = 1e3 * EPS, 20
REJECTION_LIMIT = 300  # at the paper's factor of 10, σ crosses the range of float64 in as many
SIGMA_LIMIT = 1e300  # one more rise would overflow
ESCAPE_LIMIT = 40  # failed steps away from a saddle, which by then are shorter than rounding
TIGHT = Accuracy(relative=1e-8, euclidean=0.0, paper=0.0)  # in case loose solves caused the stall


class Stall(Departure):
    remembers = ("moved", "rejections", "idle", "restarts")

    def __init__(self, most_restarts: int):
        self._most_restarts = most_restarts
        self.moved = math.inf  # by the last trial, as in Attempt
        self.rejections = 0  # in a row
        self.idle = 0  # grows while accepted steps improve neither f nor ‖g‖
        self.restarts = 0

    def accuracy(self, run: Run, asked: Accuracy) -> Accuracy:
        return TIGHT if self.restarts else asked

    def observe(self, run: Run, k: Attempt) -> None:
        self.moved = k.moved
        if k.rejected:
            self.rejections += not k.excused
            return
        self.rejections = 0
        self.idle = (
            0
            if k.improved
            else self.idle + (ROUNDING_STEP_WEIGHT if k.moved < ROUNDING_STEP else 1)
        )

    def switch_phase(self, run: Run) -> None:
        if run.escaping:
            self.clear_rejections()

    def is_stalled(self, run: Run) -> bool:
        refused = run.sigma > SIGMA_LIMIT or self.rejections > REJECTION_LIMIT
        return refused or self.moved == 0 or self.idle >= IDLE_LIMIT

    def cannot_escape(self) -> bool:
        stuck = self.rejections > 0 and self.moved == 0
        return stuck or self.rejections + self.idle >= ESCAPE_LIMIT

    def may_restart(self) -> bool:
        return self.restarts < self._most_restarts

    def clear_rejections(self) -> None:
        """Forget the rejections of steps, for which another cause has been found."""
        self.moved, self.rejections = math.inf, 0

    def restart(self) -> None:
        """Forget the signs of a stall."""
        self.moved, self.rejections, self.idle = math.inf, 0, 0
        self.restarts += 1
