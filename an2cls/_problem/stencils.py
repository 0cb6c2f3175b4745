"""The slope of f along one variable from five values, with the step that suits that variable.

Over a good step f is a parabola: its third and fourth differences are far below the second. Too
long a step shows in them, and so does noise if it is too short. So no scale need be known.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .noise import noise_gain, noise_level

GOOD_ROUGHNESS, USABLE_ROUGHNESS = 1e-4, 1e-2  # curvature right to four digits, and to two
# The ratio of one step to the next, and that ratio where f has not changed at all.
STEP_FACTOR, FLAT_STEP_FACTOR = 16.0, 4096.0
MOST_STENCILS = 24  # in the search for a longer step, and in that for a shorter one
# A step whose second difference exceeds the size of f is cut to this share of the length at which
# the two would be equal, at most this often.
CUT_FACTOR, MOST_CUTS = 1e-3, 4
LEAST_STEP = 4  # spacings of floating-point numbers
# This share of the first difference is added to the second, so that a linear f counts as smooth.
SLOPE_SHARE = 1e-3
ROUNDING_ERRORS = 100  # rounding errors, from which a difference is more than those
# A longer stencil must give the slope of a shorter one, to within this many times the latter's
# third and fourth differences. Those are single samples of its error, and can be low by chance.
SLOPE_AGREEMENT = 5


class Stencil(NamedTuple):
    step: float  # signed, to the neighbour that a forward difference would use
    slope: float
    bias: float  # of that forward difference
    curvature: float
    noise: float  # in f, as far as the values show it
    third: float  # the third difference
    roughness: float  # from 0 for a parabola to about 1; infinite if f is not finite
    is_too_short: bool  # whether rounding explains the third and fourth differences

    def is_flat(self) -> bool:
        return self.is_too_short and self.roughness >= 1

    def rules_out(self, longer: "Stencil") -> bool:
        """Whether a longer stencil has another slope, as where f is singular at a bound."""
        error = (noise_gain(4) * self.noise + abs(self.third)) / abs(self.step or 1.0)
        return not self.is_too_short and abs(longer.slope - self.slope) > SLOPE_AGREEMENT * error


_NONE = Stencil._make([0.0] * len(Stencil._fields))


class Line(NamedTuple):
    """f along one variable, which may not leave [low, high]."""

    value: Callable[[float], float]
    centre: float
    f: float
    low: float
    high: float
    rounding: float  # in f
    size: float  # of f; a step that bends it by more is too long, however smooth it is

    def stencil(self, h: float) -> Stencil:
        """Take a central stencil, or a one-sided one where there is no room or f is undefined."""
        ahead, behind = self.high - self.centre, self.centre - self.low
        h = max(h, LEAST_STEP * math.ulp(self.centre))
        sides = [min(h, ahead / 4), -min(h, behind / 4)]
        layouts = [(side, 0) for side in sorted(sides, key=abs, reverse=True)]
        if min(ahead, behind) >= 2 * h:
            layouts.insert(0, (h, -2))
        found = _NONE  # of a fixed variable
        for step, first in layouts:
            if step := (self.centre + step) - self.centre:
                found = self._take(step, first)
                if found.roughness < math.inf:
                    break
        return found

    def _take(self, h: float, first: int) -> Stencil:
        nodes = [
            min(max(self.centre + k * h, self.low), self.high) for k in range(first, first + 5)
        ]
        a, b, c, d, e = rises = [0.0 if t == self.centre else self.value(t) - self.f for t in nodes]
        if not math.isfinite(sum(map(abs, rises))):
            return _NONE._replace(step=h, slope=math.nan, roughness=math.inf)
        slope = (8 * (d - b) - (e - a)) / 12 if first else 4 * b - 3 * c + 4 * d / 3 - e / 4
        second, third = b - 2 * c + d, (e - a) / 2 - (d - b)
        fourth = a - 4 * b + 6 * c - 4 * d + e
        rounding = self.rounding + math.ulp(max(map(abs, rises)))
        is_too_short = abs(fourth) + abs(third) <= ROUNDING_ERRORS * rounding
        second_size = abs(second) + SLOPE_SHARE * abs(slope) * is_too_short + rounding
        skew = min(abs(third) / second_size, 1.0)
        roughness = min((abs(fourth) + rounding) / second_size + skew * skew, 1.0)
        noise = max(noise_level([fourth], 4), self.rounding)
        bias = (rises[1 - first] - slope) / h
        return Stencil(h, slope / h, bias, second / h / h, noise, third, roughness, is_too_short)

    def fitted(self, h: float, error: float) -> Stencil:
        """Search from `h` for a smooth stencil, whose slope is within `error` if it can be."""

        def good(found: Stencil) -> bool:
            return found.roughness <= GOOD_ROUGHNESS and found.noise <= error * abs(found.step)

        best = self.stencil(h)
        for _ in range(MOST_CUTS):
            if not (second_size := abs(best.curvature) * best.step * best.step) > self.size > 0:
                break
            best = self.stencil(
                abs(best.step)
                * max(CUT_FACTOR * math.sqrt(self.size / second_size), CUT_FACTOR * CUT_FACTOR)
            )
        first = best
        for longer in (first.is_too_short, not first.is_too_short):
            found, length = first, abs(first.step)
            for _ in range(MOST_STENCILS):
                if good(best):
                    return best
                is_flat = longer and found.is_flat()
                growth = FLAT_STEP_FACTOR if is_flat else STEP_FACTOR
                length *= growth if longer else 1 / STEP_FACTOR
                before, found = found, self.stencil(length)
                if longer and first.rules_out(found):
                    break
                has_no_information = best.roughness == math.inf or (
                    best.is_flat() and found.roughness <= 1
                )
                is_better = found.roughness < best.roughness or (
                    not longer and found.rules_out(best)
                )
                if has_no_information or is_better:
                    best = found
                worse = found.roughness > best.roughness and best.roughness < USABLE_ROUGHNESS
                if worse or found.step == before.step or (found.is_too_short and not longer):
                    break
                if longer and not found.is_too_short and found.roughness > best.roughness:
                    break
            if best.roughness < USABLE_ROUGHNESS and best is not first:
                break
        return best
