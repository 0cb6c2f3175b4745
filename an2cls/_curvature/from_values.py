"""The Newton decrement from values of f alone, for n²/2 + 4n calls or a few more.

The Hessian is measured in a basis of steps, and factorised as it grows. Differences along the axes
have errors that can exceed the slope and the curvature of a narrow valley. So where an axis turns
out to be nearly dependent on the earlier steps, its conjugate part is measured in its place.
"""

import math

import numpy as np

from .._problem.point import Point
from ..kernels.jit import Array
from .measurement import NOISE_MARGIN, Estimate, gap_above_noise_of
from .neighbourhood import Neighbourhood
from .value_sampler import (
    ACCEPTED_RANGE,
    LEAST_SIGNAL_TO_NOISE,
    SIGNAL_TO_NOISE,
    Sample,
    ValueSampler,
)

# A step joins the basis if its conjugate part keeps this many times the error of the mixed
# differences, as a share of its curvature. The share that is asked for stays within this range.
INDEPENDENCE, INDEPENDENCE_RANGE = 100, (0.03, 0.5)
MOST_CORRECTIONS = 6  # of one direction; each resolves about four more digits of a condition number
# How far a direction is followed before it counts as flat, in sizes of the unknowns. An axis goes
# further, and at least that far in absolute terms, since an unknown that has not moved may be in
# any units.
LONGEST_AXIS, LONGEST_DIRECTION = 1e20, 1.0


class FromValues:
    """A `Measurement`, which the constructor makes."""

    def __init__(self, around: Neighbourhood):
        self._around, self.free = around, around.free
        self._sampler = sampler = ValueSampler(around)
        self.value_noise = sampler.noise
        self._basis: list[Sample] = []
        self._weights = np.zeros((0, 0))  # of the basis, in each conjugate direction
        self._flat_gap = self._flat_gap_above_noise = 0.0
        self._diagonal = np.zeros(around.space.size)
        self.is_symmetric = False  # no symmetry is sought, since every direction is measured
        self.descent: Array | None = None
        self._postponed: list[Array] = []
        self.is_complete = all(self._add(*axis) for axis in around.axes())
        self.is_complete = self.is_complete and all(map(self._add, self._postponed))
        self.is_conclusive = self.is_complete

        self._s = self._weights @ self._steps()
        sizes = np.linalg.norm(self._s, axis=0)
        sizes[sizes == 0] = 1.0
        self._y = np.linalg.pinv(np.nan_to_num(self._s / sizes)).T / sizes
        self._diagonal += (self._y * self._y).sum(axis=0)
        errors = np.linalg.norm(self._weights * [u.slope_error for u in self._basis], axis=1)
        self._hidden_gap = float(errors @ errors) / 2 + self._flat_gap
        noise = np.linalg.norm(self._weights * [u.noise for u in self._basis], axis=1)
        self._slope_noise = noise + sampler.eps * np.linalg.norm(self._y * around.point.x, axis=1)
        self.estimate = self._estimate(np.array([u.slope for u in self._basis]))

    def _steps(self) -> Array:
        return np.reshape([u.step for u in self._basis], (len(self._basis), self.free.size))

    def _add(self, axis: Array, index: int | None = None) -> bool:
        """Measure along one more direction, and return whether the measurement can go on."""
        sampler, sample = self._sampler, None
        around, p = self._around, axis * math.sqrt(SIGNAL_TO_NOISE * sampler.eps)
        longest = LONGEST_AXIS / min(float(abs(axis).max()), 1.0)
        for corrections in range(MOST_CORRECTIONS):
            if (sample := sampler.along(p, longest) or sample) is None:
                return False
            may_wait = corrections and index is not None and around.free_after(index).any()
            if may_wait and self._is_poor(sample):
                self._postponed.append(axis)
                return True
            if not sample.is_parabola or sample.curvature < self._least_curvature():
                break
            mixed = [sampler.rise(sample.step + u.step) - sample.rise - u.rise for u in self._basis]
            overlaps = self._weights @ np.array(mixed, float)
            curvature = sample.curvature - float(overlaps @ overlaps)
            if not math.isfinite(curvature):
                return False
            skew = sample.skew + max((u.skew for u in self._basis), default=0.0)
            if curvature > np.clip(INDEPENDENCE * skew, *INDEPENDENCE_RANGE) * sample.curvature:
                row = np.append(-overlaps @ self._weights, 1.0) / math.sqrt(curvature)
                self._weights = np.vstack([np.pad(self._weights, [(0, 0), (0, 1)]), row])
                self._basis.append(sample)
                return True
            p, longest = sample.step - overlaps @ self._weights @ self._steps(), LONGEST_DIRECTION
            p *= math.sqrt(sample.curvature / max(abs(curvature), 1e-4 * sample.curvature))
        assert sample
        self.descent = self._descent(sample)
        if self.descent is not None:
            return False
        is_flat = abs(sample.curvature) < self._least_curvature()
        tilted = around.tilted(axis, index) if is_flat and index is not None else None
        if tilted is not None:
            return self._add(tilted)
        self._add_flat(sample)
        return True

    def _is_poor(self, sample: Sample) -> bool:
        """Whether a step has curvature, but is so long or so far from a parabola that it would
        spoil the mixed differences after it."""
        is_long = self._around.length(sample.step, self._around.sizes) > 2 * LONGEST_DIRECTION
        is_weak = sample.curvature < ACCEPTED_RANGE[0] * SIGNAL_TO_NOISE * self.value_noise
        return is_long or (is_weak and sample.curvature >= self._least_curvature())

    def _least_curvature(self) -> float:
        return LEAST_SIGNAL_TO_NOISE * self.value_noise / 2

    def _descent(self, sample: Sample) -> Array | None:
        """Return a step that lowers f, given a direction without clear positive curvature."""
        around, noise = self._around, NOISE_MARGIN * self.value_noise
        visible = max(around.request.negligible, noise)
        if not (abs(sample.slope) > noise or around.request.seeks_saddle):
            return None
        rise, step = self._sampler.lowest
        if rise < -visible and (confirmed := around.descent_along(step, visible)) is not None:
            return confirmed
        if sample.curvature < -noise:
            growth = math.sqrt(2 * NOISE_MARGIN * visible / -sample.curvature)
            return around.descent_along(max(growth, 1.0) * sample.step, visible)
        return None

    def _add_flat(self, sample: Sample) -> None:
        """Count what f may hide along a direction in which it is flat, or no parabola."""
        noise, slope, u = self.value_noise, abs(sample.slope), sample.step
        if sample.curvature > NOISE_MARGIN * noise:
            self._flat_gap += (slope * slope + noise * noise) / sample.curvature / 2
            self._diagonal += sample.curvature * (u / (u @ u)) ** 2
        elif slope > NOISE_MARGIN * noise:
            self._flat_gap += slope
            self._flat_gap_above_noise += slope * (slope > NOISE_MARGIN * sample.noise)
        elif slope or sample.curvature:
            self._flat_gap += noise / LEAST_SIGNAL_TO_NOISE

    def _estimate(self, slopes: Array) -> Estimate:
        along = self._weights @ slopes
        gap = float(along @ along) / 2 + self._hidden_gap
        return Estimate(
            gap,
            -along @ self._s,
            gap_above_noise_of(along, self._slope_noise) + self._flat_gap_above_noise,
        )

    def _slope_at(self, x: Array, f: float, u: Sample) -> float:
        """Take a difference whose bias is known from the stencil, or return NaN without room."""
        contains, value = self._around.problem.domain.contains, self._around.value
        if not contains(x + u.step):
            return math.nan
        if not contains(x - u.step):
            return value(x + u.step) - f - (u.rise - u.slope)
        return (value(x + u.step) - value(x - u.step)) / 2 - u.third / 6

    def estimate_at(self, x: Array, f: float) -> tuple[Point, Estimate]:
        problem = self._around.problem
        slopes = np.array([self._slope_at(x, f, u) for u in self._basis])
        if np.isnan(slopes).any():
            return problem.point(x, f), Estimate(math.inf, 0 * x, math.inf)
        estimate = self._estimate(slopes)
        if len(self._basis) < x.size or not estimate.gap < math.inf:
            return problem.point(x, f), estimate
        g = self._weights @ slopes @ self._y
        return Point(x, f, g, problem.gradients.stationarity(x, g)), estimate

    def diagonal(self) -> Array:
        return self._diagonal

    def pairs(self) -> tuple[Array, Array]:
        return self._s, self._y
