"""The test for success: the estimate of f - f* must be at most a tolerance.

The estimate is the Newton decrement δ = gᵀH⁻¹g/2, with the curvature that `_curvature` has
measured. It depends neither on the units of x nor on the start. With D = f(x₀) - f(x), the default
test is

    δ ≤ 1e-12·min(|f|, D).

D only tightens the test, so that a constant added to f cannot loosen it. There are three cases in
which that cannot be met, or not at a fair price: a start that is already close, where D is tiny;
f* = 0, where δ stays near |f|; and a gradient that is noise, where δ cannot fall.

In names here and in `_curvature`, a "gap" is an estimate of f - f*, or a limit on one.
"""

import math
from functools import cached_property

import numpy as np

from ..._curvature.measurement import VALIDITY_RANGE, Estimate
from ..._problem.point import Point
from ..._problem.problem import Problem
from ...kernels.curvature import largest_relative_step
from ...kernels.jit import Array
from ..goal import Goal

# It puts x right to six digits, and is still 1e4 rounding errors of f. On the benchmark of
# verdicts, 1e-10 lets a direction of very low curvature go unnoticed.
RELATIVE_GAP = 1e-12
ROUNDING_GAP = 1e-15  # of |f|; it is about five rounding errors, so f cannot show a smaller gain
# After a start within the first share of x, δ need only be at that rounding level, and at most the
# second share of D. That keeps a refit within twice the calls of L-BFGS-B.
CLOSE_START, CLOSE_START_DECREASE = 1e-2, 1e-8
LEAST_GAP = 1e-24  # of |f|; this is always enough, since D is zero after a start at the minimum
UNDERFLOW = 1e-200  # so is this, below which the products of small numbers in a step underflow
# Where f falls to zero, f and δ must be at most the first share of D. That alone would depend on
# the start, so each entry of the Newton step must also be at most the second share of its unknown.
# Differences of the gradient resolve no shorter step at a singular minimum.
ZERO_GAP, ZERO_STEP = 1e-22, 1e-8
# If f* is zero, δ is at least half of f, even at a singular minimum. A δ below this share of f
# shows that f* is only tiny beside the start. It leaves a margin, since differences overstate the
# curvature at a singular minimum.
ZERO_SHARE = 0.1
STALLED_STEP = 1e-6  # in place of ZERO_STEP, once no step gains; x still has its six digits
LEAST_SIZE = 1e-5  # an unknown that goes to zero counts as this share of its largest size
FULL_ACCURACY = 1e-4  # of the tolerance; f is then least to its last bit
NOISE_SHARE = 1e-6  # of |f|, the most that noise may leave; it is the default's root
NOISE_GAP = 1e-10  # of the scale of f, what noise may leave; it moves x by 1e-5 of its size
# Powers of the machine epsilon, for `_rounding_gap`: the square of the relative error allowed in x,
# the share of the scale of f that the gap may be, and the relative change from which x has moved.
# In float64 the error is 2e-12, the share 4e-10 and the change 6e-6; in float32, 6e-6, 7e-5, 5e-3.
X_ERROR_EXPONENT, SCALE_EXPONENT, MOVE_EXPONENT = 1.5, 0.6, 1 / 3


class Criterion:
    """The test near one point. A verdict is the inequality that holds, or an empty string."""

    def __init__(self, problem: Problem, goal: Goal, first_f: float, x: Array):
        self._problem, self._goal, self._first_f, self._x = problem, goal, first_f, x

    @cached_property
    def _had_close_start(self) -> bool:
        norm = self._problem.space.norm
        return norm(self._x - self._problem.calls.origin) <= CLOSE_START * norm(self._x)

    def tolerance(self, f: float, step_is_negligible: bool = True) -> float:
        """Return the largest f - f* that is a success.

        The looser limit at a zero of f applies only if `step_is_negligible`: that is, if each entry
        of the Newton step is at most ZERO_STEP of its unknown.
        """
        if not self._goal.uses_default_test:
            return max(self._goal.ftol * max(abs(f), 1.0), UNDERFLOW)
        size, decrease = abs(f), max(self._first_f - f, 0.0)
        most = max(RELATIVE_GAP * min(size, decrease), LEAST_GAP * size, UNDERFLOW)
        most = max(most, self._goal.ftol * size)  # least squares has both tests at once
        close = min(ROUNDING_GAP * size, CLOSE_START_DECREASE * decrease)
        if close > most and self._had_close_start:
            most = close
        if size <= ZERO_GAP * decrease and step_is_negligible:
            most = max(most, ZERO_GAP * decrease)
        return most

    def verdict(self, point: Point, estimate: Estimate, largest_x: Array) -> str:
        """Judge a point by its gap, or by `xtol`. `largest_x` is as in `Request`."""
        step = largest_relative_step(estimate.step, point.x, largest_x, LEAST_SIZE)
        step = self._problem.space.greatest(step)
        # A slope without curvature adds nothing to the step, whose length then proves nothing.
        is_full_step = estimate.gap_above_noise <= VALIDITY_RANGE * abs(
            self._problem.space.dot(point.g, estimate.step)
        )
        is_zero = is_full_step and step <= ZERO_STEP and falls_to_zero(point, estimate)
        most = self.tolerance(point.f, step_is_negligible=is_zero)
        if estimate.gap <= most:
            return _inequality("f - f*", estimate.gap, most)
        if is_full_step and step <= self._goal.xtol > 0:
            return _inequality("Newton step, relative to x,", step, self._goal.xtol)
        return ""

    def has_full_accuracy(self, f: float, estimate: Estimate) -> bool:
        """Whether a point that has passed is not worth one more call, for two more digits of x."""
        wants_full_accuracy = self._goal.uses_default_test and not self._had_close_start
        return not wants_full_accuracy or estimate.gap <= FULL_ACCURACY * self.tolerance(f)

    def may_hide_minimum(self, point: Point, estimate: Estimate) -> bool:
        """Whether a point passes only as a zero of f, while an unknown still changes by much.

        The minimum may then be merely tiny beside the start, and a step that is fast will show it.
        """
        if estimate.gap <= self.tolerance(point.f, step_is_negligible=False):
            return False
        share = max(ZERO_STEP, self._goal.xtol)
        return bool(self._problem.space.count(abs(estimate.step) > share * abs(point.x)))

    def verdict_at_singular_zero(self, point: Point, estimate: Estimate, largest_x: Array) -> str:
        """Judge a point from which two tests in a row have found no way down.

        At a singular minimum, differences show slopes without curvature. They can also do so where
        an unknown has shrunk far below the length of its differences, which must not pass.
        """
        size, most = abs(point.x), ZERO_GAP * (self._first_f - point.f)
        has_shrunk = size < LEAST_SIZE * largest_x
        is_unconverged = (abs(estimate.step) > STALLED_STEP * size) | has_shrunk
        is_zero = 0 <= point.f <= most and falls_to_zero(point, estimate)
        if is_zero and estimate.gap <= most and not self._problem.space.count(is_unconverged):
            return _inequality("f - f*", estimate.gap, most)
        return ""

    def verdict_at_noise(self, point: Point, estimate: Estimate, diagonal: Array) -> str:
        """Judge a point from which a Newton step has gained nothing. `diagonal` is that of H."""
        scale = max(abs(point.f), self._first_f - point.f)
        most = self._noise_gap(point, diagonal, scale)
        if not falls_to_zero(point, estimate):  # a far start must not excuse a gap that f can show
            noise = self._problem.noise.largest_noise(point.f)
            most = min(most, max(NOISE_SHARE * abs(point.f), noise))
        most = max(most, self._rounding_gap(point, diagonal, scale))
        is_noise = estimate.is_noise or estimate.gap_above_noise <= ROUNDING_GAP * abs(point.f)
        if is_noise and estimate.gap <= most:
            inequality = _inequality("f - f*", estimate.gap, most)
            return f"the gradient is no larger than its noise, and {inequality}"
        return ""

    def _noise_gap(self, point: Point, diagonal: Array, scale: float) -> float:
        """Noise must be small beside the scale of f, and beside its change over the size of x."""
        sizes = np.maximum(abs(point.x), 1)
        change = self._problem.space.dot(sizes, diagonal * sizes) or math.inf
        return NOISE_GAP * min(scale, change)

    def _rounding_gap(self, point: Point, diagonal: Array, scale: float) -> float:
        """Rounding may leave what an error in the last quarter of the digits of x would.

        That must be small beside the scale of f too, unless the run began at a zero of f.
        """
        problem, x, origin = self._problem, point.x, self._problem.calls.origin
        eps = problem.gradients.eps(x)
        sizes = x if point.f else np.where(x != 0, x, 1.0)  # f = x = 0 would have no scale at all
        gap = eps**X_ERROR_EXPONENT * problem.space.dot(sizes, diagonal * sizes)
        has_moved = abs(x - origin) > eps**MOVE_EXPONENT * np.where(origin != 0, abs(origin), 1)
        is_zero = 0 <= point.f <= gap
        if is_zero and not problem.space.count(has_moved):
            return gap
        return min(gap, eps**SCALE_EXPONENT * scale)


def falls_to_zero(point: Point, estimate: Estimate) -> bool:
    """Whether the estimate allows that f* is zero."""
    return estimate.gap >= ZERO_SHARE * abs(point.f)


def _inequality(name: str, estimate: float, most: float) -> str:
    return f"the estimated {name} is {estimate:.2g}, which is at most {most:.2g}."
