"""The curvature along one direction, from a Hessian product or a difference of the gradient."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.operators import Operator
from .._problem.differences import Products
from ..kernels import curvature as kernels
from ..kernels import vectors
from ..kernels.jit import EPS, TINY, Array
from .directions import ConjugateDirections
from .measurement import CLEAR_MARGIN, NOISE_MARGIN
from .neighbourhood import Neighbourhood

# A difference is lengthened until its curvature is this many times its noise. That gives five
# digits in float64, while H hardly changes over it. Float32 has room for only three.
SIGNAL_TO_NOISE, SIGNAL_TO_NOISE_IN_SINGLE = 1e5, 1e3
ACCEPTED_SHARE = 1e-2  # of that ratio, so that the first guess at a length usually serves
LONGEST_DIFFERENCE = 1e-2  # of an unknown's size; H may change over a longer one
LONGEST_FROM_ZERO = 1e10  # the same for an unknown that has always been zero, in whatever units
# Where making a direction conjugate leaves less than this share of its curvature, the rest is
# mostly the error of the earlier directions, so the new direction is measured again.
CANCELLATION = 1e-3
LEAST_GROWTH = 4  # of a step with negative curvature; faster growth would jump over narrow wells
OVERSHOOT_MARGIN = 10  # so that a shortened difference changes f by a hundredth of its scale
MOST_PRODUCTS = 3  # along one direction; two corrections make it conjugate, if any number does
MOST_DIFFERENCES = 12  # along one direction; they cover the range of float64 in its length


class Sample(NamedTuple):
    """A direction p that is conjugate to the earlier ones, and y = Hp."""

    p: Array
    y: Array
    curvature: float  # p·y
    rounding: float  # the error of the curvature from rounding
    is_cancelled: bool  # whether the errors of the earlier directions may explain the curvature


class Flat(NamedTuple):
    """A step along which f has no measurable curvature."""

    p: Array
    noise: float  # of the slope along it
    may_hide_saddle: bool  # whether it has no slope, but Hp is not zero, so that H is indefinite


class Descent(NamedTuple):
    """A step without positive curvature, along which f has been seen to fall."""

    p: Array


class GradientSampler:
    def __init__(self, around: Neighbourhood, directions: ConjugateDirections):
        self._around, self._directions, self._dot = around, directions, around.space.dot
        problem, point = around.problem, around.point
        # At a start that is a minimum, g has too few bits to show its precision, but f has them.
        is_double = not around.request.work and problem.noise.value_eps == EPS
        self._eps = EPS if is_double else problem.gradients.eps(point.x)
        self._signal = SIGNAL_TO_NOISE if self._eps == EPS else SIGNAL_TO_NOISE_IN_SINGLE
        self._gradient, self._base = problem.gradients.for_differences(point)
        self._sample_noise()
        # The least decrease of f that matters, and that can be seen.
        self._visible = max(around.request.negligible, NOISE_MARGIN * self.value_noise, TINY)

    def _sample_noise(self) -> None:
        """Take the gradient once more, so near that its change is all noise or rounding."""
        around, problem, point = self._around, self._around.problem, self._around.point
        signs = around.random_signs()
        for samples, share in enumerate(around.noise_distances(self._eps)):
            x = problem.domain.reflect(point.x, share * around.current_sizes() * signs)
            value_change = abs(problem.value(x) - point.f)
            change = self._gradient(x) - self._base
            self._noise = np.where(around.free & np.isfinite(change), change, 0.0)
            # A gradient that is rounded to a few digits can hide a slope behind a zero.
            self._distance, self.is_quantised = share, samples > 0
            if around.space.count(self._noise):
                break
        rounding = problem.noise.value_eps * abs(point.f)
        self.value_noise = value_change if rounding < value_change < math.inf else rounding

    def noise_level(self) -> Array:
        """Return the noise in each entry of the gradient."""
        around, level = self._around, abs(self._noise)
        around.space.each(vectors.add, level, self._eps, abs(around.on_free(around.point.g)), level)
        return level

    def slope_noise(self, s: Array, y: Array) -> float:
        """Return the noise in g·s, which includes the effect of rounding x."""
        rounding = self._eps * self._around.space.norm(y * self._around.point.x)
        return abs(self._dot(s, self._noise)) + rounding

    def _first_steps(self) -> Array:
        """Return, for each unknown, the geometric mean of the distance that noise blurs and the
        one over which H changes. The distance that the run has come stands in for the latter, and
        not the size of x, which may be an offset."""
        around = self._around
        x, origin, steps = around.point.x, around.problem.calls.origin, np.empty(around.space.size)
        least = self._signal / NOISE_MARGIN
        kernels.difference_steps(
            x, origin, around.sizes, self._distance, least, LONGEST_DIFFERENCE, steps
        )
        return steps

    def _long_steps(self) -> Array:
        """Return steps over which an unknown must show curvature, or else count as flat."""
        around = self._around
        steps = np.minimum(self._signal * self._first_steps(), LONGEST_DIFFERENCE * around.sizes)
        # An unknown that began at zero may be small only because it has hardly moved.
        began_at_zero = around.problem.calls.origin == 0
        np.maximum(steps, LONGEST_DIFFERENCE, out=steps, where=began_at_zero)
        steps[around.request.largest_x == 0] = LONGEST_FROM_ZERO
        return steps

    def along(self, p: Array, g: Array, hessian: Operator | None) -> Sample | Flat | Descent | None:
        """Measure along a direction that is conjugate to the earlier ones. It is overwritten.

        A Sample has positive curvature. None means that no length gave a clear answer.
        """
        length = self._around.length(p, self._first_steps())
        if not 0 < length < math.inf:
            return None
        self._around.space.each(vectors.scale, p, length, p)
        found = (hessian and self._by_product(p, g, hessian)) or self._by_differences(p, g)
        if not isinstance(found, Flat):
            return found
        is_usable = TINY < self._dot(found.p, found.p) < math.inf
        return self._descent_after_all(found.p, g) or (found if is_usable else None)

    def _descent_after_all(self, p: Array, g: Array) -> Descent | None:
        """The sample of noise can be far too large, so a flat slope that matters is put to f."""
        around, slope = self._around, abs(self._dot(p, g))
        half = abs(around.point.f) / 2  # where f goes to zero, all of it may be negligible
        hidden = around.problem.noise.largest_noise(around.point.f)
        if slope <= max(min(around.request.negligible, half), hidden):
            return None
        return self._descent(self._downhill(p, g), min(slope / 2, half or slope))

    def _conjugated(self, p: Array, y: Array) -> Sample:
        """Remove the parts along earlier directions that y = Hp still shows."""
        dot, directions = self._dot, self._directions
        y = self._around.on_free(y)
        before = dot(p, y)
        p, y, removed = directions.reconjugate(p, y)
        curvature = dot(p, y)
        rounding = self._eps * (directions.diagonal_curvature(p) + self._size_of_terms(p, y))
        asymmetry = abs(before - removed - curvature)  # zero if all the products are exact
        is_cancelled = abs(curvature) < max(CANCELLATION * abs(before), NOISE_MARGIN * asymmetry)
        return Sample(p, y, curvature, rounding + TINY, is_cancelled)

    def _size_of_terms(self, p: Array, y: Array) -> float:
        """Return Σ|pᵢyᵢ|."""
        return self._around.space.sum(kernels.size_of_terms, p, y)[0]

    def _count_product(self) -> None:
        budget = self._around.problem.budget
        budget.check_time()
        budget.charge(1)

    def _by_product(self, p: Array, g: Array, hessian: Operator) -> Sample | Descent | None:
        """The user's Hessian is believed where it is positive. Otherwise f has to agree."""
        for _ in range(MOST_PRODUCTS):
            self._count_product()
            sample = self._conjugated(p, hessian.apply(p))
            p = sample.p
            if not sample.is_cancelled:
                break
        if sample.is_cancelled or not CLEAR_MARGIN * sample.rounding < abs(sample.curvature):
            return None
        if sample.curvature > 0:
            return sample
        if not self._around.request.seeks_saddle:
            return None
        return self._descent(self._downhill(p, g) * self._growth_to_fall(sample.curvature))

    def _growth_to_fall(self, curvature: float) -> float:
        """Return the multiple of a step at which its negative curvature clearly lowers f."""
        return math.sqrt(2 * NOISE_MARGIN * self._visible / -curvature)

    def _downhill(self, p: Array, g: Array) -> Array:
        return -p if self._dot(p, g) > 0 else p

    def _descent(self, p: Array, decrease: float = math.inf) -> Descent | None:
        step = self._around.descent_along(p, min(decrease, self._visible))
        return None if step is None else Descent(step)

    def _difference(self, p: Array) -> Array:
        self._count_product()
        around = self._around
        x, limits = around.point.x, around.problem.domain.limits
        square = around.space.dot(p, p)  # p is its own step, so it is both of the sums
        products = Products(self._gradient, x, self._base, p, False, around.space, limits)
        return products.with_sums(p, square, square)

    def _by_differences(self, p: Array, g: Array) -> Sample | Flat | Descent | None:
        """Lengthen a difference until its curvature is clear, or until f is seen to fall.

        A direction is flat only if its slope is noise too, or leads to no visible decrease.
        """
        around = self._around
        shorter: Sample | Flat | None = None  # what the last difference showed, if anything
        is_coupled, most_if_quadratic = None, math.inf  # the latter bounds the next curvature
        was_negative = False
        for _ in range(MOST_DIFFERENCES):
            p = self._downhill(p, g)
            sample = self._conjugated(p.copy(), self._difference(p))
            curvature, slope = sample.curvature, abs(self._dot(sample.p, g))
            slope_noise = abs(self._dot(sample.p, self._noise))
            slope_noise += self._eps * self._size_of_terms(sample.p, g)
            noise = slope_noise + sample.rounding
            if not (shorter or was_negative) and (share := self._shortening(sample)) < 1:
                p = sample.p * share
                continue
            if isinstance(shorter, Flat) and abs(curvature) > most_if_quadratic:
                return shorter  # as along the tangent of a curved manifold of minimisers
            if was_negative and curvature > 0:  # the same, where f had a little left to gain
                return Flat(p, slope_noise, may_hide_saddle=False)
            if curvature > ACCEPTED_SHARE * self._signal * noise and not sample.is_cancelled:
                return sample

            long_steps = self._long_steps()
            length, asked = around.length(sample.p, long_steps), around.length(p, long_steps)
            is_sound = math.isfinite(curvature + noise) and length < NOISE_MARGIN * max(asked, 1)
            if not is_sound or (sample.is_cancelled and isinstance(shorter, Sample)):
                if shorter:  # f is undefined, or no quadratic, over the longer difference
                    return shorter
                p = p / CLEAR_MARGIN
                continue

            # The errors of the earlier directions leave a little of the whole gradient in g.
            leaked = self._size_of_terms(sample.p, around.point.g) / self._signal
            p, has_slope = sample.p, slope > CLEAR_MARGIN * slope_noise + leaked
            is_coupled = self._is_above_noise(sample.y) if is_coupled is None else is_coupled
            flat = Flat(p, slope_noise, may_hide_saddle=is_coupled and not has_slope)
            is_curved = abs(curvature) > NOISE_MARGIN * noise and not sample.is_cancelled
            is_long = length >= 1 and (not has_slope or slope > CLEAR_MARGIN * self._visible)
            shorter = sample if is_curved and curvature > 0 else None if has_slope else flat

            if is_curved and curvature < 0:
                if not (has_slope or around.request.seeks_saddle):
                    return flat
                should_fall = slope - curvature / 2 > NOISE_MARGIN * self._visible / 2
                if should_fall and ((descent := self._descent(p)) or is_long):
                    return descent or flat
                growth = min(max(self._growth_to_fall(curvature), LEAST_GROWTH), CLEAR_MARGIN)
                p, most_if_quadratic, was_negative = p * growth, math.inf, True
            elif not is_long:
                growth = self._growth_to_resolve(abs(curvature) / noise, length, has_slope)
                most_if_quadratic = NOISE_MARGIN * (abs(curvature) + noise) * growth * growth
                p = p * growth
            elif is_curved:
                return sample
            elif abs(curvature) <= NOISE_MARGIN * noise:
                return flat
        return shorter if isinstance(shorter, Sample) else self._unresolved(p)

    def _shortening(self, sample: Sample) -> float:
        """Return the factor for a difference that changes f by more than its whole scale, or 1.

        An unknown that has always been zero may be in tiny units, and the first guess at a step
        then jumps over its wells.
        """
        around, request = self._around, self._around.request
        scale = max(abs(around.point.f), request.decrease)
        if not 0 < scale < sample.curvature < math.inf:
            return 1.0
        is_guess = around.space.count((request.largest_x == 0) & (sample.p != 0))
        if not is_guess:
            return 1.0
        return max(math.sqrt(scale / sample.curvature), 1 / self._signal) / OVERSHOOT_MARGIN

    def _unresolved(self, p: Array) -> Flat | None:
        """Count a direction that no length has resolved as flat, with all of its slope."""
        length = self._around.length(p, self._long_steps())
        return Flat(p / length, 0.0, may_hide_saddle=False) if 0 < length < math.inf else None

    def _is_above_noise(self, y: Array) -> bool:
        level = math.sqrt(self._signal) * self.noise_level()
        return bool(self._around.space.count(abs(y) > level))

    def _growth_to_resolve(self, signal_to_noise: float, length: float, has_slope: bool) -> float:
        """Return the factor for a difference of this `length`, relative to a long one."""
        to_long = 2 / max(length, TINY)
        # One that is lost in the noise says nothing of the factor, which is then a bisection.
        most = max(self._signal, math.sqrt(to_long))
        growth = max(self._signal / max(signal_to_noise, self._signal / most), 1.0)
        return growth if has_slope else min(growth, to_long)
