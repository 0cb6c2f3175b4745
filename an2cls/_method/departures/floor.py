"""The paper's f and g are exact. Where short steps stop paying, the noise in them is measured, and
a run whose gradient has come down to it ends."""

import math

from ..._base.status import Halt, Status
from ..._problem.problem import Problem
from ...kernels import vectors
from ...kernels.jit import Array
from ..attempt import Attempt
from ..goal import Goal
from ..run import Run
from .base import Departure

PATIENCE = 3.0  # fruitless short steps that give cause; an accepted one counts half
WINDOW = 10  # steps, over which f must fall by more than its noise,
AUDIBLE = 1e-8  # if that is above this share of f
SHORT = 1e-2  # of the way from the start; a longer step fails for its length
AT_FLOOR, HOVERING = 3, 30  # ‖g‖ over its noise: at the first look, and if nothing has helped since
DISTANT = 100  # with ‖g‖ this far above its noise, accepted steps give no cause
LUCK, LOOKS = 30, 8  # a gtol within this factor of the noise may yet be met, in as many looks
ULPS = 1e3  # rounding errors: a smaller move is short, and less noise is not heard


class Floor(Departure):
    remembers = (
        "fruitless",
        "patience",
        "looks",
        "span",
        "span_sigma",
        "gain",
        "steps",
    )

    def __init__(self, problem: Problem, goal: Goal):
        self._problem, self._goal = problem, goal
        self.fruitless, self.patience = 0.0, PATIENCE
        self.looks = 0  # at the noise, since f or ‖g‖ last fell by much
        # The first of the fruitless steps, which σ had not yet cut.
        self.span: Array | None = None
        self.span_sigma = math.nan
        self.gain, self.steps = 0.0, 0  # the decrease over the last few steps, and their number

    def observe(self, run: Run, k: Attempt) -> None:
        if self._problem.noise.in_value and not k.rejected:
            self.gain, self.steps = self.gain + k.rho * k.trial.predicted, self.steps + 1
        if k.improved or run.escaping:
            self.fruitless, self.span = 0.0, None
            if self.looks and not run.point.norm < HOVERING * self._problem.noise.in_gradient:
                self.looks = 0
            return
        space = self._problem.space
        way = space.sum(vectors.dot, k.x, space.add(run.point.x, -1.0, run.origin))[1]
        if k.excused or not (k.distance <= SHORT * way or k.moved <= ULPS * self._eps()):
            return
        if self.span is None:
            self.span, self.span_sigma = k.trial.step, k.sigma
        noise = self._problem.noise
        if k.moved == 0:
            self.fruitless = math.inf
        elif k.rejected or not run.point.norm > DISTANT * noise.in_gradient > 0:
            self.fruitless += 1.0 if k.rejected else 0.5

    def _eps(self) -> float:
        noise = self._problem.noise
        return noise.value_eps if self._problem.gradients.order else noise.gradient_eps

    def check_gain(self, run: Run) -> None:
        """With no tolerance to meet, end a run that lowers f by less than its noise."""
        noise, gain, self.gain, self.steps = self._problem.noise, self.gain, 0.0, 0
        if self._goal.tests_decrement and self._is_loud(run) and gain < noise.in_value:
            raise Halt(Status.STALLED, f"Noise hides the fall of f. {self._finding(run)}")

    def _is_loud(self, run: Run) -> bool:
        """Whether f has more noise than rounding explains."""
        noise = self._problem.noise
        return noise.in_value > max(AUDIBLE, ULPS * noise.value_eps) * abs(run.point.f)

    def _error(self, run: Run) -> tuple[float, float]:
        """Return the least error that noise leaves in x, and the way from the start.

        Samples that show nothing but noise understate it, so the run's mean curvature counts too.
        """
        noise, space = self._problem.noise, self._problem.space
        way = space.norm(space.add(run.point.x, -1.0, run.origin))
        share = noise.in_gradient / run.first_norm if run.first_norm else 0.0
        return max(noise.in_x, min(share, 1.0) * way), way

    def _finding(self, run: Run) -> str:
        noise, error = self._problem.noise, self._error(run)[0]
        doubt = f"uncertain by at least {error:.1g}"
        return (
            f"The noise is about {noise.in_value:.1g} in f and {noise.in_gradient:.1g} in the "
            f"gradient, which leaves x {doubt if error < math.inf else 'undetermined'}."
        )

    def is_due(self, run: Run) -> bool:
        near = run.best.norm <= HOVERING * self._problem.noise.in_gradient
        return self.fruitless >= (PATIENCE if near else self.patience)

    def examine(self, run: Run) -> bool:
        """Measure the noise, and end the run if it is at the floor. Return whether the point is
        to be looked at anew, because what was known of it has changed."""
        noise, gradients, span = self._problem.noise, self._problem.gradients, self.span
        assert span is not None
        hidden, refined = noise.hides(run.point.f), gradients.refine()
        if not refined:
            gradients.measure_noise(run.point, span, run.first_norm)
            self.looks += 1
        self.fruitless, self.span = 0.0, None
        best = min(run.point, run.best, key=lambda point: point.norm)
        level = noise.in_gradient * (AT_FLOOR if self.looks == 1 else HOVERING)
        if not refined and best.norm <= level:
            return self.reach(run)
        if refined or noise.hides(run.point.f) > 2 * hidden:  # steps were refused for no reason
            return True
        self.patience *= 2
        return False

    def reach(self, run: Run) -> bool:
        """End a run whose gradient is noise, or return whether it is to be looked at anew."""
        if LUCK * self._goal.gtol > run.best.norm and self.looks < LOOKS:
            return False
        advice = " Pass jac if you can." * bool(self._problem.gradients.order)
        raise Halt(Status.STALLED, f"Noise hides the gradient. {self._finding(run)}{advice}")
