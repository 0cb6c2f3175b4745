"""Notices that a run makes no progress. `recovery.py` then finds out why.

A step makes progress if it leads to the best point so far: one with a lower f, or with the same f
to within its noise and a lower ‖g‖.
"""

import math

from ..._problem.noise import DEVIATIONS
from ..._problem.problem import Problem
from ...kernels import vectors
from ...kernels.jit import EPS, Array
from ..attempt import Attempt
from ..run import Run
from .base import Departure

# Steps in a row without progress, after which the run has stalled. At the paper's factor of 10, σ
# takes as many rejections to cross the range of float64.
IDLE_LIMIT = 300
ROUNDING_ERRORS = 1e3  # that a long computation may gather; a smaller relative move is rounding
ROUNDING_STEP_WEIGHT = 30  # an accepted move of that size counts as this many, so ten are a stall
SIGMA_LIMIT = 1e300  # one more rise would overflow
# A step that is this share of the distance from the start, or longer, can fail for its length
# alone. Only shorter ones are a sign of noise.
SHORT_STEP = 1e-2
FAILURES_BEFORE_MEASURING = 3  # of short steps; they have then cost half as much as a measurement
DECREASE_WINDOW = 10  # accepted steps over which the decrease is summed; one alone is too noisy


class Progress(Departure):
    remembers = (
        *("idle", "moved", "restarts"),
        *("failed_steps", "most_failed_steps", "first_failed_step", "sigma_before"),
        *("decrease", "steps"),
    )

    def __init__(self, problem: Problem):
        self._problem = problem
        self.idle = 0  # steps since the last progress
        self.moved = math.inf  # by the last of them, as in Attempt
        self.restarts = 0
        # The short ones among them since the noise was measured, and how many call for that again.
        self.failed_steps, self.most_failed_steps = 0.0, float(FAILURES_BEFORE_MEASURING)
        # The first of those, and σ before their rejections raised it.
        self.first_failed_step: Array | None = None
        self.sigma_before = math.nan
        # Once f has shown noise: the decrease over the last accepted steps, and their number.
        self.decrease, self.steps = 0.0, 0

    def observe(self, run: Run, k: Attempt) -> None:
        self.moved = k.moved
        if self._problem.noise.in_value and not k.rejected:
            self.decrease += k.rho * k.trial.predicted
            self.steps += 1
        if k.improved:
            self.idle, self.failed_steps, self.first_failed_step = 0, 0.0, None
            return
        is_rounding = not k.rejected and k.moved < ROUNDING_ERRORS * EPS
        self.idle += ROUNDING_STEP_WEIGHT if is_rounding else 1
        if not (run.escaping or k.excused) and self._may_be_noise(run, k):
            if self.first_failed_step is None:
                self.first_failed_step, self.sigma_before = k.trial.step, k.sigma
            self.failed_steps += 1 if k.moved else math.inf

    def _may_be_noise(self, run: Run, k: Attempt) -> bool:
        """Whether noise may be why this step made no progress."""
        problem, space, noise = self._problem, self._problem.space, self._problem.noise
        if not k.rejected and run.point.norm > DEVIATIONS * noise.in_gradient > 0:
            return False  # f is known to be noisy, and the gradient still leads the way
        eps = noise.value_eps if problem.gradients.is_differenced else noise.gradient_eps
        if k.moved <= ROUNDING_ERRORS * eps:
            return True
        _, from_start = space.sum(vectors.dot, k.x, space.add(run.point.x, -1.0, run.origin))
        return k.distance <= SHORT_STEP * from_start

    def switch_phase(self, run: Run) -> None:
        self.moved = math.inf  # a step of the other kind may still move x

    def is_stalled(self, run: Run) -> bool:
        return self.moved == 0 or self.idle >= IDLE_LIMIT or run.sigma > SIGMA_LIMIT

    def suspects_noise(self, is_likely: bool) -> bool:
        """Whether enough short steps have failed to measure the noise. Unless it `is_likely`, each
        measurement that explained nothing has doubled their number."""
        most = FAILURES_BEFORE_MEASURING if is_likely else self.most_failed_steps
        return self.failed_steps >= most

    def note_measurement(self, has_explained: bool) -> None:
        """Count failed steps afresh, now that the noise has been measured."""
        self.failed_steps, self.first_failed_step = 0.0, None
        if not has_explained:
            self.most_failed_steps *= 2

    def end_window(self) -> float:
        """Return the decrease of f over a full window of steps, and begin the next."""
        decrease, self.decrease, self.steps = self.decrease, 0.0, 0
        return decrease

    def clear(self) -> None:
        """Forget the signs of a stall, since its cause has been dealt with."""
        self.idle, self.moved = 0, math.inf

    def note_restart(self) -> None:
        self.clear()
        self.restarts += 1
