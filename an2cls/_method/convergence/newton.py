"""The steps that follow a measurement of curvature, and the verdict where they end.

The Newton step shows whether the measured model holds. Success is judged after it, from the new
gradient and the same curvature. If the test fails, the step has still brought the run closer.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._curvature.measurement import (
    CLEAR_MARGIN,
    NOISE_MARGIN,
    VALIDITY_RANGE,
    Estimate,
    Measurement,
    Request,
)
from ..._problem.point import Point
from ..._problem.problem import Problem
from ...kernels.jit import Array
from .criterion import LEAST_GAP, RELATIVE_GAP, ZERO_GAP, Criterion, falls_to_zero
from .schedule import ROUNDING_STEP

# A step confirms the model if it cuts the estimate by this factor. Newton's method does so even at
# a singular minimum (0.09 for a quartic), or where f levels off (0.14 for an exponential).
CONTRACTION = 0.25
# After a contraction by this factor, the same curvature serves for another step, up to a limit.
FAST_CONTRACTION, MOST_STEPS = 1e-2, 8
# A step cuts the estimate by about the square of the relative change in H over it. So after a
# weaker contraction than this, H has changed by over 1%, and is measured again for `hess_inv`.
SAME_HESSIAN_CONTRACTION = 1e-4
SMALL_CHANGE = 1e-2  # of f; a step that lowers it by more may have changed H entirely
BACKTRACK_FACTOR, MOST_BACKTRACKS = 0.25, 20  # together they cover twelve orders of magnitude
# Multiples of a step by which it is extended. The second meets the minimum of a quartic, which lies
# three Newton steps away. The last ones serve where f levels off as slowly as 1/x.
STEP_MULTIPLES = tuple(
    2.0**k for k in (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 128)
)
RADIUS_SHARE = 0.9  # of the largest radius, so that rounding cannot lead past it
# An unknown that has shrunk by this factor while f fell to zero may be zero at the minimum.
VANISHING_SHARE = 0.1


class Outcome(NamedTuple):
    point: Point
    estimate: Estimate | None  # at that point, if the measurement is valid there
    verdict: str = ""  # the inequality that holds there, or an empty string
    is_outdated: bool = False  # whether the point would pass, but H has to be measured there


class NewtonSteps:
    """Takes Newton steps with one measurement of curvature, and judges the point they reach."""

    def __init__(
        self,
        problem: Problem,
        request: Request,
        measured: Measurement,
        criterion: Criterion,
        max_radius: float,
    ):
        self._problem, self._request, self._measured = problem, request, measured
        self._criterion, self._max_radius, self._start = criterion, max_radius, request.point
        self._has_contracted = False  # whether a step has cut an estimate that was not noise
        self._has_hessian_changed = False  # over any of the steps
        self._noise = max(
            NOISE_MARGIN * measured.value_noise, problem.noise.largest_noise(self._start.f)
        )

    def has_gained(self, point: Point) -> bool:
        """Whether the steps that led to this point were progress."""
        decrease = self._start.f - point.f
        return self._has_contracted or decrease > NOISE_MARGIN * self._measured.value_noise

    def _verdict(self, point: Point, estimate: Estimate) -> str:
        return self._criterion.verdict(point, estimate, self._request.largest_x)

    def take(self) -> Outcome:
        """Take the steps. If H has changed over them, look for an inflection before a success."""
        outcome, measured = self._iterate(), self._measured
        if not (outcome.verdict and measured.is_complete and self._has_hessian_changed):
            return outcome
        if (beyond := self._beyond_inflection(outcome)) is not None:
            return beyond
        if self._verdict(self._start, measured.estimate):  # H is from a point that passes too
            return outcome
        return outcome._replace(verdict="", is_outdated=True)

    def _iterate(self) -> Outcome:
        measured, criterion = self._measured, self._criterion
        point, estimate = self._start, measured.estimate
        needs_no_step = estimate.is_noise or not self._request.work
        if measured.is_conclusive and needs_no_step and estimate.gap <= LEAST_GAP * abs(point.f):
            return Outcome(point, estimate, self._verdict(point, estimate))
        for _ in range(MOST_STEPS):
            if (found := self._step(point, estimate)) is None:
                return self._after_failure(point, estimate)
            before, (point, estimate) = estimate, found
            self._has_contracted |= contracts(estimate, before) and before.gap_above_noise > 0
            self._has_hessian_changed |= (
                estimate.gap_above_noise > SAME_HESSIAN_CONTRACTION * before.gap
            )
            is_fast = estimate.gap <= FAST_CONTRACTION * before.gap
            if not self._is_valid_at(point, estimate, before):
                return self._line_search(point, None if is_fast else before.step)
            verdict = self._verdict(point, estimate)
            is_done = verdict and criterion.has_full_accuracy(point.f, estimate)
            if is_fast and measured.is_complete:
                verdict = "" if criterion.may_hide_minimum(point, estimate) else verdict
                if not (verdict and is_done):
                    continue
            if verdict or is_fast:
                return Outcome(point, estimate, verdict)
            if before.is_noise or estimate.is_noise:
                verdict = criterion.verdict_at_noise(point, estimate, measured.diagonal())
                return Outcome(point, estimate, verdict)
            searched = self._line_search(point, before.step)
            return Outcome(point, estimate) if searched.point is point else searched
        return Outcome(point, estimate, verdict)

    def _step(self, point: Point, estimate: Estimate) -> tuple[Point, Estimate] | None:
        """Take the whole Newton step, unless it lowers neither f nor the estimate."""
        x = self._moved(point.x, estimate.step)
        if not self._problem.space.count(x != point.x):
            return None
        f = self._problem.value(x)
        if not -math.inf < f <= point.f + self._noise:
            return None
        new, after = self._measured.estimate_at(x, f)
        is_better = contracts(after, estimate) or f < point.f - self._noise
        return (new, after) if is_better and math.isfinite(new.norm) else None

    def _is_valid_at(self, point: Point, estimate: Estimate, before: Estimate) -> bool:
        """Whether the measurement holds at a point that a Newton step has led to."""
        measured, problem = self._measured, self._problem
        if not (measured.is_conclusive and contracts(estimate, before)):
            return False
        held, count = ~measured.free, problem.space.count
        if count(held) and count(held & problem.domain.not_held(point.x, point.g)):
            return False  # an unknown has been released from its bound
        if measured.is_symmetric:  # the sign of a small curvature may change over a short step
            least = max(self._request.negligible, RELATIVE_GAP * self._request.decrease)
            return measured.estimate.gap_above_noise <= math.sqrt(VALIDITY_RANGE) * least
        # A model that has proved all but exact holds further.
        first, request = measured.estimate, self._request
        is_exact = estimate.gap * VALIDITY_RANGE <= first.gap <= abs(point.f) / VALIDITY_RANGE
        is_below_zero = 0 < point.f < SMALL_CHANGE * estimate.gap  # where the model puts f*
        is_zero = falls_to_zero(point, estimate) and not is_below_zero
        tolerance = self._criterion.tolerance(point.f, is_zero)
        is_negligible = first.gap_above_noise <= VALIDITY_RANGE * min(request.negligible, tolerance)
        # After a far start, a gap that is small beside the decrease may still be most of f.
        is_near = first.gap * VALIDITY_RANGE <= request.decrease and (
            first.gap <= SMALL_CHANGE * abs(point.f) or is_zero
        )
        return is_exact or is_negligible or is_near

    def _after_failure(self, point: Point, estimate: Estimate) -> Outcome:
        """Judge a point from which the Newton step gains nothing. Then try shorter steps."""
        measured, criterion, problem = self._measured, self._criterion, self._problem
        if measured.is_conclusive:
            # The user's Hessian gives no verdict until a step has confirmed it.
            uses_differences = self._request.failures or problem.hessians.is_differenced
            is_confirmed = uses_differences or point is not self._start or not estimate.gap
            verdict = self._verdict(point, estimate) if is_confirmed else ""
            verdict = verdict or criterion.verdict_at_noise(point, estimate, measured.diagonal())
            if self._request.failures and not verdict:
                verdict = criterion.verdict_at_singular_zero(
                    point, estimate, self._request.largest_x
                )
            if verdict or point is not self._start:
                return Outcome(point, estimate, verdict)
        share = min(self._longest(point.x) / (problem.space.norm(estimate.step) or 1.0), 1.0)
        for _ in range(MOST_BACKTRACKS):
            share *= BACKTRACK_FACTOR
            if not share * estimate.gap > self._noise:
                break
            x = self._moved(point.x, share * estimate.step)
            is_lower = -math.inf < (f := problem.value(x)) < point.f - self._noise
            if is_lower and math.isfinite((new := problem.point(x, f)).norm):
                point = new
                break
        searched = self._line_search(point, None)
        is_unmoved = searched.point is self._start and measured.is_conclusive
        return Outcome(self._start, estimate) if is_unmoved else searched

    def _line_search(self, point: Point, step: Array | None) -> Outcome:
        """Go on for as long as f falls: along the last step, and then along a descent direction.

        At a singular minimum, and where f levels off, Newton's step is far too short.
        """
        x, f = point.x, point.f
        if step is not None:
            step = np.where(abs(step) > ROUNDING_STEP * abs(x), step, 0.0)  # the rest is noise
        if step is not None and self._problem.space.count(step != 0):
            x, f = self._extrapolate(x, f, step, self._noise, math.inf)
            x, f = self._try_zeros(x, f)
        if self._measured.descent is not None:
            x, f = self._extrapolate(x, f, self._measured.descent, 0.0, self._longest(x))
        if x is not point.x and math.isfinite((new := self._problem.point(x, f)).norm):
            point = new
        return Outcome(point, None)

    def _beyond_inflection(self, outcome: Outcome) -> Outcome | None:
        """Return a lower point further along the Newton step, if there is one.

        Newton's method approaches an inflection as it does a singular minimum. To tell them apart,
        the step is lengthened until f changes visibly.
        """
        point, estimate, problem = outcome.point, outcome.estimate, self._problem
        if not (estimate and estimate.gap_above_noise):
            return None
        visible = max(self._noise, RELATIVE_GAP * abs(point.f), estimate.gap)
        step = estimate.step * (CLEAR_MARGIN * visible / estimate.gap) ** (1 / 3)  # as for a cubic
        for multiple in STEP_MULTIPLES:
            if not multiple * problem.space.norm(step) <= self._longest(point.x):
                break
            f = problem.value(x := self._moved(point.x, multiple * step))
            if -math.inf < f < point.f - max(NOISE_MARGIN * visible, self._request.negligible):
                x, f = self._extrapolate(x, f, multiple * step, self._noise, self._longest(x))
                return (
                    Outcome(new, None) if math.isfinite((new := problem.point(x, f)).norm) else None
                )
            if not f <= point.f + visible:
                break
        return None

    def _longest(self, x: Array) -> float:
        """Return the limit on a step that no model supports, as for the first step of a run."""
        return max(self._problem.space.norm(x), 1.0)

    def _extrapolate(
        self, x: Array, f: float, step: Array, gain: float, longest: float
    ) -> tuple[Array, float]:
        """Return the best of ever longer steps, while each lowers f by more than `gain`."""
        # Where f goes to zero, its noise shrinks with it.
        start, share = x, min(gain / (abs(f) or 1.0), 1 / NOISE_MARGIN)
        length = self._problem.space.norm(step)
        for multiple in STEP_MULTIPLES:
            if multiple > 1 and multiple * length > longest:
                break
            trial = self._moved(start, multiple * step)
            trial_f = self._problem.value(trial)
            if not -math.inf < trial_f < f - min(gain, share * abs(f)):
                break
            x, f = trial, trial_f
        return x, f

    def _try_zeros(self, x: Array, f: float) -> tuple[Array, float]:
        """Try zero for the unknowns that seem to be going there along with f.

        No step is negligible beside such an unknown, and at a singular minimum it shrinks slowly.
        """
        vanishing = (x != 0) & (abs(x) <= VANISHING_SHARE * self._request.largest_x)
        is_near_zero = abs(f) <= VALIDITY_RANGE * ZERO_GAP * self._request.decrease
        if is_near_zero and self._problem.space.count(vanishing):
            trial = self._moved(x, np.where(vanishing, -x, 0.0))
            if -math.inf < (trial_f := self._problem.value(trial)) < f:
                return trial, trial_f
        return x, f

    def _moved(self, x: Array, step: Array) -> Array:
        """Return x + step, within the bounds and the largest radius of an iteration."""
        problem, start = self._problem, self._start.x
        x = x + step
        if self._max_radius < math.inf and (length := problem.space.norm(x - start)):
            x = start + min(RADIUS_SHARE * self._max_radius / length, 1.0) * (x - start)
        return problem.domain.project(x)


def contracts(after: Estimate, before: Estimate) -> bool:
    """Whether a step has cut the gap, or its part above the noise, by CONTRACTION."""
    return (
        after.gap <= CONTRACTION * before.gap
        or after.gap_above_noise < CONTRACTION * before.gap_above_noise
    )
