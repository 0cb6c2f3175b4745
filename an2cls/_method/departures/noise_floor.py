"""Measures the noise in f and g where short steps stop making progress, and ends a run whose
gradient has fallen to that level."""

import math

from ..._base.status import Halt, Status
from ..._problem.problem import Problem
from ...kernels import vectors
from ...kernels.jit import Array
from ..attempt import Attempt
from ..goal import Goal
from ..run import Run
from .base import Departure

# Short steps without progress, after which the noise is measured. That costs about as many calls.
# An accepted one counts half.
FAILURES_BEFORE_MEASURING = 3.0
SHORT_STEP = 1e-2  # of the distance from the start; a longer step can fail for its length alone
DECREASE_WINDOW = 10  # steps over which f must fall by more than its noise; one step is too noisy
LEAST_RELATIVE_NOISE = 1e-8  # of |f|; with less, the slopes still show progress where f does not
ROUNDING_ERRORS = 1e3  # that a long computation may gather; a smaller move or noise is rounding
# The gradient counts as noise at this multiple of its measured noise. The first is three standard
# deviations. The second applies if nothing has helped since, as a few samples understate the noise.
FIRST_SIGNAL_TO_NOISE, LATER_SIGNAL_TO_NOISE = 3, 30
HIGH_SIGNAL_TO_NOISE = 100  # above this, noise cannot be why an accepted step made no progress
# A noisy gradient may still fall below a gtol within this factor of it, so the run goes on for this
# many measurements.
GTOL_MARGIN, MOST_MEASUREMENTS = 30, 8


class NoiseFloor(Departure):
    remembers = (
        "failed_steps",
        "most_failed_steps",
        "measurements",
        "first_failed_step",
        "sigma_before",
        "decrease",
        "steps",
    )

    def __init__(self, problem: Problem, goal: Goal):
        self._problem, self._goal = problem, goal
        self.failed_steps, self.most_failed_steps = 0.0, FAILURES_BEFORE_MEASURING
        self.measurements = 0  # of the noise, since f or ‖g‖ last fell by much
        # The first of the failed steps, and σ before their rejections raised it.
        self.first_failed_step: Array | None = None
        self.sigma_before = math.nan
        self.decrease, self.steps = 0.0, 0  # the decrease over the last few steps, and their number

    def observe(self, run: Run, k: Attempt) -> None:
        if self._problem.noise.in_value and not k.rejected:
            self.decrease, self.steps = self.decrease + k.rho * k.trial.predicted, self.steps + 1
        if k.improved or run.escaping:
            self.failed_steps, self.first_failed_step = 0.0, None
            if (
                self.measurements
                and not run.point.norm < LATER_SIGNAL_TO_NOISE * self._problem.noise.in_gradient
            ):
                self.measurements = 0
            return
        space = self._problem.space
        distance = space.sum(vectors.dot, k.x, space.add(run.point.x, -1.0, run.origin))[1]
        if k.excused or not (
            k.distance <= SHORT_STEP * distance or k.moved <= ROUNDING_ERRORS * self._eps()
        ):
            return
        if self.first_failed_step is None:
            self.first_failed_step, self.sigma_before = k.trial.step, k.sigma
        noise = self._problem.noise
        if k.moved == 0:
            self.failed_steps = math.inf
        elif k.rejected or not run.point.norm > HIGH_SIGNAL_TO_NOISE * noise.in_gradient > 0:
            self.failed_steps += 1.0 if k.rejected else 0.5

    def _eps(self) -> float:
        noise = self._problem.noise
        return noise.value_eps if self._problem.gradients.order else noise.gradient_eps

    def check_decrease(self, run: Run) -> None:
        """Unless only the gradient is tested, end a run that lowers f by less than its noise."""
        noise, decrease, self.decrease, self.steps = self._problem.noise, self.decrease, 0.0, 0
        if self._goal.tests_decrement and self._exceeds_rounding(run) and decrease < noise.in_value:
            raise Halt(Status.STALLED, f"Noise hides the fall of f. {self._finding(run)}")

    def _exceeds_rounding(self, run: Run) -> bool:
        """Whether f has more noise than rounding explains."""
        noise = self._problem.noise
        return noise.in_value > max(LEAST_RELATIVE_NOISE, ROUNDING_ERRORS * noise.value_eps) * abs(
            run.point.f
        )

    def _error(self, run: Run) -> tuple[float, float]:
        """Return the least error that noise leaves in x, and the way from the start.

        Samples that show nothing but noise understate it, so the run's mean curvature counts too.
        """
        noise, space = self._problem.noise, self._problem.space
        distance = space.norm(space.add(run.point.x, -1.0, run.origin))
        share = noise.in_gradient / run.first_norm if run.first_norm else 0.0
        return max(noise.in_x, min(share, 1.0) * distance), distance

    def _finding(self, run: Run) -> str:
        noise, error = self._problem.noise, self._error(run)[0]
        uncertainty = f"uncertain by at least {error:.1g}"
        return (
            f"The noise is about {noise.in_value:.1g} in f and {noise.in_gradient:.1g} in the "
            f"gradient, which leaves x {uncertainty if error < math.inf else 'undetermined'}."
        )

    def is_due(self, run: Run) -> bool:
        near = run.best.norm <= LATER_SIGNAL_TO_NOISE * self._problem.noise.in_gradient
        return self.failed_steps >= (FAILURES_BEFORE_MEASURING if near else self.most_failed_steps)

    def examine(self, run: Run) -> bool:
        """Measure the noise, and end the run if the gradient is no larger. Return whether the
        steps were rejected for no good reason, so that the model is to be built again."""
        noise, gradients, first_failed_step = (
            self._problem.noise,
            self._problem.gradients,
            self.first_failed_step,
        )
        assert first_failed_step is not None
        hidden, refined = noise.largest_noise(run.point.f), gradients.refine()
        if not refined:
            gradients.measure_noise(run.point, first_failed_step, run.first_norm)
            self.measurements += 1
        self.failed_steps, self.first_failed_step = 0.0, None
        best = min(run.point, run.best, key=lambda point: point.norm)
        level = noise.in_gradient * (
            FIRST_SIGNAL_TO_NOISE if self.measurements == 1 else LATER_SIGNAL_TO_NOISE
        )
        if not refined and best.norm <= level:
            return self._halt_unless_gtol_is_near(run)
        if refined or noise.largest_noise(run.point.f) > 2 * hidden:
            return True
        self.most_failed_steps *= 2
        return False

    def _halt_unless_gtol_is_near(self, run: Run) -> bool:
        """End a run whose gradient is noise, or return False if it is to go on."""
        if GTOL_MARGIN * self._goal.gtol > run.best.norm and self.measurements < MOST_MEASUREMENTS:
            return False
        advice = " Pass jac if you can." * bool(self._problem.gradients.order)
        raise Halt(Status.STALLED, f"Noise hides the gradient. {self._finding(run)}{advice}")
