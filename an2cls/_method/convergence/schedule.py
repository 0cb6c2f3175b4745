"""When the convergence test is worth its cost."""

import math

import numpy as np

from ..._curvature.measurement import FEW_UNKNOWNS, VALIDITY_RANGE
from ..._problem.point import Point
from ..._problem.problem import Problem
from ...kernels import vectors
from ...kernels.jit import EPS, Array
from ..attempt import Attempt
from ..departures.base import Departure
from ..goal import Goal
from ..run import Run
from .criterion import RELATIVE_GAP, ZERO_GAP, Criterion

# The test ends with a Newton step, so it is due when the forecast of f - f* is this many times the
# tolerance. The step gains more where all directions are measured, which the second values are for.
# Each costs the fewest calls on easy fits, on the workloads and on the fits of other packages.
DUE_FACTORS, DUE_FACTORS_WITH_FTOL = (1e2, VALIDITY_RANGE), (10, 1e2)
# Ordinary steps can be slow near a saddle and never look converged. So the test is also due after
# this many iterations and two for each unknown, and then whenever the count has doubled.
FIRST_PERIOD, MOST_FIRST_PERIOD = 50, 1000
ROUNDING_ERRORS = 1e3  # that a long computation may gather
ROUNDING_STEP = ROUNDING_ERRORS * EPS  # relative to x; after a shorter step, no other will gain
RATE_WEIGHT = 0.3  # of the last step in the moving average, which so spans about three
# The delay after a test that did not pay, as a share of the run. It bounds the loss either way.
WAIT_SHARE = 0.1
# With more unknowns than this, and more noise in f than this share of it, the test is not made. On
# the workloads it would cost 4 to 25 times the whole run, and seldom pass.
NOISY_UNKNOWNS, LARGE_NOISE = 100, 1e-6
MOST_FAILURES = 3  # after more tests in a row that led nowhere, a stalled run gets no other


class Schedule(Departure):
    """Forecasts f - f* from the ordinary steps. It is a `Departure` only to observe them."""

    remembers = (
        *("largest_x", "gradient_sums", "forecast", "rate"),
        *("earliest", "latest", "failures", "failed_at"),
    )
    overwrites_arrays = True

    def __init__(self, problem: Problem, goal: Goal):
        self._problem, self._goal = problem, goal
        self._is_few = problem.space.total_size <= FEW_UNKNOWNS
        factors = DUE_FACTORS if goal.uses_default_test else DUE_FACTORS_WITH_FTOL
        self._factor = factors[self._is_few]
        self._last_step = max(ROUNDING_STEP, goal.xtol)  # relative; no other need follow it
        # Over the points of the run, once it has left the first: the largest size of each unknown,
        # in float32 to save memory, and the sum of the sizes of each entry of the gradient.
        self.largest_x: Array | None = None
        self.gradient_sums: Array | None = None
        self.forecast = math.nan  # of f - f*, from the last step
        self.rate = 0.0  # the decrease of f in an iteration, as a moving average
        # The iteration from which the next test may come, and that at which it must.
        self.earliest = 0
        self.latest = min(FIRST_PERIOD + 2 * problem.space.total_size, MOST_FIRST_PERIOD)
        self.failures = 0  # tests in a row that have led to no progress
        self.failed_at = -1  # the iteration that led to the point of the last of them

    def sizes(self, point: Point) -> tuple[Array, Array]:
        """Return `largest_x` and `gradient_sums` for a run that is at this point."""
        x = abs(point.x)
        if self.largest_x is None or self.gradient_sums is None:
            return x, abs(point.g)
        np.maximum(x, self.largest_x, out=x, where=self.largest_x < math.inf)
        return x, self.gradient_sums

    def track(self, old: Point, new: Point) -> None:
        """Take in a step."""
        if self.largest_x is None:
            self.largest_x, self.gradient_sums = np.zeros(old.x.size, np.float32), 0 * old.x
            self.track(old, old)
        space = self._problem.space
        space.each(vectors.track_sizes, new.x, new.g, self.largest_x, self.gradient_sums)

    def observe(self, run: Run, k: Attempt) -> None:
        old, new = k.old, run.point
        self.rate += RATE_WEIGHT * ((old.f - new.f if old.f > new.f else 0.0) - self.rate)
        if not k.rejected:  # the gap falls about as the square of the gradient does
            self.track(old, new)
            ratio = new.norm / old.norm if new.norm < old.norm else 1.0
            self.forecast = abs(k.rho * k.trial.predicted) * ratio * ratio
            if run.nit == 1 and k.rho > 1:  # the first step is short, whatever is left to gain
                self.forecast = math.inf
        elif not run.point_nit and 0 < (rise := k.f - old.f) < math.inf:
            # The first steps have an arbitrary length, so take the parabola through both ends.
            slope = abs(self._problem.space.dot(old.g, k.trial.step))
            self.forecast = slope / 4 * (slope / (rise + slope))
        else:
            self.forecast = k.trial.predicted
        if k.moved <= self._last_step:
            self.forecast = 0.0

    def is_due(self, run: Run) -> bool:
        if run.nit >= self.latest:
            return not self._is_too_noisy(run)
        # No tolerance is looser than this, which rules the test out at most iterations.
        f, ftol = run.point.f, self._goal.ftol
        loosest = (RELATIVE_GAP + ftol) * abs(f) + ftol + ZERO_GAP * abs(run.first_f - f)
        if self.forecast > self._factor * loosest:
            return False
        if self.failed_at == run.point_nit or self._is_too_noisy(run):
            return False
        if math.isnan(self.forecast):
            return self._is_nearly_stationary(run.point)
        return run.nit >= self.earliest and self._is_forecast_small(run)

    def _is_nearly_stationary(self, start: Point) -> bool:
        change = self._problem.space.dot(abs(start.g), np.maximum(abs(start.x), 1.0))
        return change <= abs(start.f) / VALIDITY_RANGE

    def _is_forecast_small(self, run: Run) -> bool:
        point, goal, factor, size = run.point, self._goal, self._factor, abs(run.point.f)
        zero_gap = ZERO_GAP * (run.first_f - point.f)
        nears_zero = size <= VALIDITY_RANGE * zero_gap
        loosest = max(RELATIVE_GAP * size, goal.ftol * max(size, 1), zero_gap * nears_zero)
        if not goal.uses_default_test:  # a test from further away could not speak for the minimum
            valid = size / VALIDITY_RANGE / (loosest or 1)
            factor = min(factor, max(valid, DUE_FACTORS_WITH_FTOL[0]))
        if self.forecast > factor * loosest:
            return False
        if self._is_few or nears_zero or not run.point_nit:  # one test may then go all the way
            return True
        criterion = Criterion(self._problem, goal, run.first_f, point.x)
        return self.forecast <= factor * criterion.tolerance(point.f)

    def allows_last_test(self, run: Run) -> bool:
        """Whether a run that is about to give up gets one more test. At one point there are two,
        since the second does without the user's Hessian."""
        most = 1 if self.failed_at == run.point_nit else MOST_FAILURES
        return self.failures <= most and not self._is_too_noisy(run)

    def _is_too_noisy(self, run: Run) -> bool:
        problem, f = self._problem, run.point.f
        if not problem.noise.in_value or problem.space.total_size <= NOISY_UNKNOWNS:
            return False
        noise = problem.noise
        share = max(LARGE_NOISE, ROUNDING_ERRORS * noise.value_eps, self._goal.ftol)
        is_zero = abs(f) <= noise.largest_noise(f)  # then only the decrease gives f a scale
        return noise.in_value > share * (run.first_f - f if is_zero else abs(f))

    def was_efficient(self, run: Run, before: float, cost: int) -> bool:
        """Whether a test that began where f was `before` has lowered it faster, for its `cost` in
        products, than the last steps did."""
        return before - run.point.f > cost * self.rate

    def plan(self, run: Run, cost: int, gap: float | None, was_efficient: bool) -> None:
        """Plan the next test. `gap` is the estimate that this one left, or None if it led to no
        progress. Each such failure puts the next off for longer."""
        wait = cost // 2 if was_efficient else max(cost, int(WAIT_SHARE * run.nit))
        if gap is None:
            self.failures += 1
            self.failed_at, self.forecast = run.point_nit, math.inf
            wait *= 2**self.failures
        else:
            self.failures, self.failed_at, self.forecast = 0, -1, gap
        self.earliest, self.latest = run.nit + wait, max(self.latest, 2 * run.nit)

    def repeat_now(self, run: Run) -> None:
        self.earliest, self.forecast, self.failed_at = run.nit, 0.0, -1
