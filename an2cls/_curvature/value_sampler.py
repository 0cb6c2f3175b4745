"""The slope and the curvature along one direction, from values of f."""

import math
from typing import NamedTuple

import numpy as np

from .._problem.noise import SINGLE
from .._problem.stencils import Line
from ..kernels.jit import EPS, TINY, Array
from .measurement import NOISE_MARGIN
from .neighbourhood import Neighbourhood

# A step is sized for f to bend by this many times its noise. In float64 that is a step of about
# the fourth root of the rounding error, which balances noise and truncation in a second difference.
SIGNAL_TO_NOISE = 1e7
LEAST_SIGNAL_TO_NOISE = 1e2  # where f is no parabola, the ratio is lowered as far as this
ACCEPTED_RANGE = 1e-2, 1e4  # times the ratio, so that the first guess at a length usually serves
MAX_ROUGHNESS = 0.03  # the most that the third and fourth differences may be of the second
MOST_STENCILS = 12  # along one direction; they cover sixty orders of magnitude in its length
MOST_GROWTH = 1e5  # between two of them
AT_LIMIT = 1.01  # times the longest step, so that rounding cannot leave a step short of it


class Sample(NamedTuple):
    """f along a step u, with derivatives in units of that step."""

    step: Array
    slope: float
    curvature: float
    third: float  # derivative
    rise: float  # f(x + u) - f(x)
    slope_error: float  # from noise and truncation
    noise: float  # as far as the stencil can show it, which may be more than at x itself
    skew: float  # the relative error of a mixed second difference with this step
    is_parabola: bool


class ValueSampler:
    def __init__(self, around: Neighbourhood):
        self._around, self._point = around, around.point
        self.eps = around.problem.noise.value_eps
        self.noise = self._sample_noise()
        self.lowest = 0.0, np.zeros(around.space.size)  # the least rise so far, and its step

    def rise(self, step: Array) -> float:
        """Return f(x + step) - f(x)."""
        return self._around.value(self._point.x + step) - self._point.f

    def _sample_noise(self) -> float:
        """Take third differences at the shortest spacing at which f changes."""
        around = self._around
        sizes, signs = around.current_sizes(), around.random_signs()
        for share in around.noise_distances(self.eps):
            move = around.problem.domain.inward(self._point.x, share * sizes * signs, steps=4)
            rises = np.array([0.0, *(self.rise(k * move) for k in range(1, 5))])
            rises[~np.isfinite(rises)] = 0.0
            if rises.any():
                break
        third = float(abs(np.diff(rises, 3)).max())
        # Noise that shows only over longer distances may be what spoilt the last measurement.
        known = around.problem.noise.in_value * bool(around.request.failures)
        eps = self.eps if rises.any() else SINGLE  # f may be rounded more coarsely than it looks
        return max(third / 3, known, eps * abs(self._point.f), TINY)

    def _stencil(self, u: Array) -> Sample | None:
        """Take five values along u, or a part of it if the bounds leave no more room."""
        x, noise = self._point.x, self.noise
        if np.count_nonzero(u) == 1:
            u = (x + u) - x  # so that no point is rounded

        def rise(t: float) -> float:
            found = self.rise(t * u)
            if -math.inf < found < self.lowest[0]:
                self.lowest = found, t * u
            return found

        behind, ahead = self._around.problem.domain.room_along(x, u)
        found = Line(rise, 0.0, 0.0, -behind, ahead, noise, math.inf).stencil(1.0)
        if found.roughness == math.inf or not found.step:
            return None
        h = found.step
        slope, bend = found.slope * h, found.curvature * h * h
        higher = abs(found.third) + NOISE_MARGIN * found.noise  # the latter is the fourth's
        skew = higher / (abs(bend) + TINY)
        slope_error = noise + self.eps * abs(bend) + found.noise * min(skew, 1.0)
        is_parabola = higher <= MAX_ROUGHNESS * abs(bend) + 3 * NOISE_MARGIN * noise
        return Sample(
            h * u,
            slope,
            bend,
            found.third,
            slope + found.bias * h,
            slope_error,
            found.noise,
            skew,
            is_parabola,
        )

    def along(self, p: Array, longest: float) -> Sample | None:
        """Scale p until f bends along it by far more than its noise, and is still a parabola.

        Without a slope, p grows to at most `longest` times the sizes of the unknowns.
        """
        around, noise, signal, sample = self._around, self.noise, SIGNAL_TO_NOISE, None
        p = p / (length := around.length(p, around.sizes))
        too_short, too_long, last_change = 0.0, math.inf, None
        for _ in range(MOST_STENCILS):
            if (found := self._stencil(length * p)) is None:  # f is undefined there
                too_long = length
                length = math.sqrt(too_short * too_long) or length / MOST_GROWTH
                continue
            if not found.step.any():  # it is lost in the rounding of x
                break
            sample, asked, length = found, length, around.length(found.step, around.sizes)
            last_change = found if found.slope or found.curvature else last_change
            ratio = max((abs(found.curvature) + TINY) * max(1.0, found.skew) / noise, EPS)
            if not found.is_parabola and ratio > NOISE_MARGIN * LEAST_SIGNAL_TO_NOISE:
                signal = max(min(signal, ACCEPTED_RANGE[0] * ratio), LEAST_SIGNAL_TO_NOISE)
                too_long, wanted = (
                    length,
                    length * max((signal / ratio) ** (1 / 3), 1 / MOST_GROWTH),
                )
                too_short = too_short if too_short < wanted else 0.0
            elif ratio > ACCEPTED_RANGE[1] * signal and too_long == math.inf:
                too_long, wanted = length, length * math.sqrt(signal / ratio)
            elif ratio >= max(ACCEPTED_RANGE[0] * signal, LEAST_SIGNAL_TO_NOISE):
                break
            else:
                has_slope = abs(found.slope) > NOISE_MARGIN * noise
                is_cut = length < asked / 2  # by the bounds
                if is_cut or too_long < 2 * length or (length >= longest and not has_slope):
                    break
                is_blank = not has_slope and abs(found.curvature) < NOISE_MARGIN * noise
                growth = MOST_GROWTH if is_blank else math.sqrt(signal / ratio)
                too_short, wanted = length, length * growth
                wanted = wanted if has_slope else min(wanted, AT_LIMIT * longest)
                wanted = wanted if wanted < too_long else math.sqrt(too_short * too_long)
            length = wanted
        # A function that is rounded to a few digits does not change over a short step, flat or not.
        return (self._point.f and last_change) or sample
