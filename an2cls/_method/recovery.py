"""Finds out why a run makes no progress, and names a remedy or ends the run.

The causes are examined in this order: noise in f or g, a singular M, and a wrong or coarse
gradient. A stall with none of them gets a restart.
"""

import math
from enum import Enum

import numpy as np

from .._base.status import Halt, Status
from .._problem.noise import DEVIATIONS
from .._problem.point import Point
from .._problem.problem import Problem
from .._steps.model import Model
from .departures.gradient_check import GradientCheck
from .departures.progress import DECREASE_WINDOW, ROUNDING_ERRORS, Progress
from .goal import Goal
from .run import Run

# M is singular if it shrinks the gradient this much more than a random vector. That is the root of
# the largest condition number that float64 resolves.
SINGULAR_RATIO = 1e-7


class Remedy(Enum):
    REBUILD_MODEL = "more is known of the noise, or the gradient is finer"
    RESTART = "the run has stalled: drop all that it has learnt"


class Recovery:
    """It remembers nothing itself. The counts that it acts on are those of `progress`."""

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        progress: Progress,
        gradient_check: GradientCheck,
        most_restarts: int,
        measures_noise: bool,
    ):
        self._problem, self._noise, self._goal = problem, problem.noise, goal
        self._measures_noise, self._most_restarts = measures_noise, most_restarts
        self.progress, self.gradient_check = progress, gradient_check

    def find_remedy(self, run: Run, model: Model | None) -> Remedy | None:
        """Return None if the run can go on as it is, and raise Halt if nothing can help it."""
        progress = self.progress
        if progress.steps >= DECREASE_WINDOW and self._measures_noise:
            self._check_decrease(run, progress.end_window())
        is_gradient_suspect = self.gradient_check.is_due()
        if not (progress.idle or is_gradient_suspect):
            return None
        suspects_noise = self._measures_noise and progress.suspects_noise(self._is_noise(run))
        if suspects_noise and self._examine_noise(run):
            progress.clear()
            return Remedy.REBUILD_MODEL
        is_stalled = progress.is_stalled(run)
        if not (is_stalled or is_gradient_suspect):
            return None
        if is_stalled and model and self._is_preconditioner_singular(model, run.point):
            raise Halt(Status.BAD_PRECONDITIONER, "M is singular: it maps the gradient to zero.")
        is_refined = self.gradient_check.examine(run)
        if not (is_refined or is_stalled):
            return None
        if not is_refined and progress.restarts >= self._most_restarts:
            raise Halt(Status.STALLED)
        progress.note_restart()
        return Remedy.RESTART

    def _check_decrease(self, run: Run, decrease: float) -> None:
        """Unless only the gradient is tested, end a run that lowers f by less than its noise."""
        noise = self._noise
        rounding = ROUNDING_ERRORS * noise.value_eps * abs(run.point.f)
        if self._goal.tests_decrement and noise.in_value > max(decrease, rounding):
            finding = f"Noise hides any further decrease in f. {self._describe_noise(run)}"
            raise Halt(Status.STALLED, finding)

    def _examine_noise(self, run: Run) -> bool:
        """Refine the gradient or measure the noise, and end the run if the gradient is all noise.
        Return whether what was learnt explains the failed steps."""
        gradients, step = self._problem.gradients, self.progress.first_failed_step
        assert step is not None
        if gradients.refine():
            self.progress.note_measurement(has_explained=True)
            return True
        before = self._noise.largest_noise(run.point.f)
        gradients.measure_noise(run.point, step)
        has_explained = self._noise.largest_noise(run.point.f) > 2 * before
        is_noise = self._is_noise(run)
        self.progress.note_measurement(has_explained or is_noise)
        if is_noise:
            advice = " Pass jac if you can." if gradients.is_differenced else ""
            finding = f"Noise hides the gradient. {self._describe_noise(run)}{advice}"
            raise Halt(Status.STALLED, finding)
        return has_explained

    def _is_noise(self, run: Run) -> bool:
        """Whether the gradient is noise. One that is so near gtol that it may fall below it by
        chance does not count as noise until the run has stalled."""
        norm = min(run.point.norm, run.best.norm)
        gtol = max(self._goal.gtol, self._goal.gtol_rel * run.first_size)
        if norm < DEVIATIONS * gtol and not self.progress.is_stalled(run):
            return False
        return norm <= DEVIATIONS * self._noise.in_gradient

    def _describe_noise(self, run: Run) -> str:
        noise, space = self._noise, self._problem.space
        # Samples that show nothing but noise understate the error in x, so the run's mean
        # curvature gives a second estimate.
        distance = space.norm(space.add(run.point.x, -1.0, run.origin))
        share = noise.in_gradient / run.first_norm if run.first_norm else 0.0
        error = max(noise.in_x, min(share, 1.0) * distance)
        effect = f"uncertain by at least {error:.1g}" if error < math.inf else "undetermined"
        return (
            f"The noise is about {noise.in_value:.1g} in f and {noise.in_gradient:.1g} in the "
            f"gradient, which leaves x {effect}."
        )

    def _is_preconditioner_singular(self, model: Model, point: Point) -> bool:
        if not self._goal.own_preconditioner:
            return False
        space = self._problem.space
        v = space.random(np.random.default_rng(0))
        return model.norm / point.norm < SINGULAR_RATIO * model.dual_norm(v) / space.norm(v)
