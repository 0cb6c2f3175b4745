"""The one estimate of the noise in f and g, which differences, tests and the probe all read.

Until it has been measured, it is that of rounding. A function is taken to round to float32 until
it returns a value that float32 cannot hold, since a conversion on the way out often hides the type.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.memory import Memory, Remembers
from .._linalg.space import Space
from ..kernels.jit import EPS, Array

SINGLE, HALF = 2.0**-23, 2.0**-10
BEYOND_SINGLE = 2**29 - 1  # the bits of a float64 that a float32 lacks
# The rounding errors that f may have gathered. A float32 has few digits to spare.
ERRORS_IN_DOUBLE, ERRORS_IN_SINGLE = 1e4, 30
DEVIATIONS = 10  # of measured noise, within which a change in f means nothing
# The order of the differences that show noise, and the points that are taken for them. The next
# orders must give the same estimate within a factor of 4. These follow Moré and Wild (2011).
ORDER, SAMPLES, ORDER_AGREEMENT = 3, 6, 4
# Noise is confirmed at a finer spacing, by this factor and at most this often. A smooth ripple
# falls by the cube of the factor, so an estimate that stays within a factor of 10 is noise.
SPACING_FACTOR, MOST_REFINEMENTS, CONFIRMATION_FACTOR = 256, 3, 10
LARGE_NOISE = 0.03  # of ‖g₀‖; more is so unlikely that it must show at all the finer spacings
SMALL_NOISE = 1e-3  # of ‖g‖; less does not affect the steps, and needs no better estimate

Sample = Callable[[float], tuple[float, Array]]  # f and g, so many spacings away


class Noise(Remembers):
    remembers = ("value_eps", "gradient_eps", "in_value", "in_gradient", "in_x", "measured")

    def __init__(self, space: Space):
        self._space = space
        self._round_to(SINGLE)
        self.gradient_eps = SINGLE
        self.has_narrow_type = False  # whether the type of f says so
        # As measured: the standard deviation in f, the norm of that in g, and the length of a move
        # that changes g by as much.
        self.in_value = self.in_gradient = self.in_x = 0.0
        self.measured = 0  # how often

    def largest_noise(self, f: float) -> float:
        """Return the largest change that may be noise, at this level of f."""
        rounding, measured = self._rounding * abs(f), DEVIATIONS * self.in_value
        return rounding if rounding > measured else measured

    def see_type(self, value: Any) -> None:
        kind = str(getattr(value, "dtype", ""))
        self.has_narrow_type = kind.endswith(("float32", "float16"))
        if kind.endswith("float16"):
            self._round_to(HALF)

    def see_value(self, value: float) -> None:
        if math.isfinite(value) and math.frexp(value)[0] * 2**24 % 1:
            self._round_to(EPS)

    def see_gradient(self, g: Array) -> None:
        if self._space.count(g.view(np.int64) & BEYOND_SINGLE):
            self.gradient_eps = EPS

    def _round_to(self, eps: float) -> None:
        self.value_eps = eps
        self._rounding = eps * (ERRORS_IN_DOUBLE if eps == EPS else ERRORS_IN_SINGLE)

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        self._round_to(self.value_eps)

    def note(self, in_value: float, in_gradient: float, in_x: float) -> None:
        self.in_value, self.in_gradient, self.in_x = in_value, in_gradient, in_x
        self.measured += 1

    def measure(
        self, sample: Sample, spacing: float, norms: tuple[float, float], rounding: float
    ) -> None:
        """Measure from f and g at equally spaced points, after Moré and Wild (2011).

        High differences remove a smooth function and leave the noise, by a known factor. Ripples
        between the points look the same. So noise that moves x by more than `rounding` must show
        at a finer spacing too. `norms` are those of the gradient, here and at x₀.
        """
        (norm, first_norm), share = norms, 1.0
        found = self._levels(sample, share, norm)
        while found and spacing * found[2] > rounding and share > SPACING_FACTOR**-MOST_REFINEMENTS:
            share /= SPACING_FACTOR
            finer = self._levels(sample, share, 0.0)
            if (
                not finer
                or finer[3]
                or found[1] < min(CONFIRMATION_FACTOR * finer[1], LARGE_NOISE * first_norm)
            ):
                break
            found = finer
        if found:
            self.note(found[0], found[1], spacing * found[2])

    def _levels(
        self, sample: Sample, share: float, norm: float
    ) -> tuple[float, float, float, bool] | None:
        """Return the noise in f and in g; the move that changes g by as much, in spacings; and
        whether g is rounded too coarsely for this spacing. Return None if there is next to none."""
        values, gradients, space = _Table(abs), _Table(self._space.norm), self._space
        for k in range(SAMPLES + 1):
            f, g = sample(k * share)
            values.add(f)
            gradients.add(g)
            is_small = k == ORDER and gradients.level(ORDER) < SMALL_NOISE * norm
            if is_small and DEVIATIONS * values.level(ORDER) <= self.largest_noise(f):
                self.note(self.in_value, gradients.level(ORDER), self.in_x)
                return None
        noise, change = gradients.noise(), gradients.level(1) * math.sqrt(2)
        is_quantised = 2 * space.count(gradients.last[1]) <= space.count(g)
        return values.noise(), noise, share * noise / change if noise else 0.0, is_quantised


class _Table:
    """The differences of a sequence, of which it keeps the last and the sizes."""

    def __init__(self, size: Callable[[Any], float]):
        self._size = size
        self.last: list[Any] = []
        self._sizes: list[list[float]] = [[] for _ in range(SAMPLES + 1)]

    @np.errstate(all="ignore")
    def add(self, entry: Any) -> None:
        for order, before in enumerate(self.last[: ORDER + 2]):
            self.last[order], entry = entry, entry - before
            self._sizes[order + 1].append(self._size(entry))
        if len(self.last) < ORDER + 2:
            self.last.append(entry)

    def level(self, order: int) -> float:
        """Return the noise that would explain the differences of this order."""
        sizes = self._sizes[order]
        return math.hypot(*sizes) / math.sqrt(len(sizes) * math.comb(2 * order, order))

    def noise(self) -> float:
        """Return zero if the differences fall with their order, as a smooth function's do."""
        levels = [self.level(ORDER + k) for k in range(3)]
        settled = ORDER_AGREEMENT * max(levels[1:]) > levels[0] or 2 * levels[2] > levels[1]
        return max(levels[1:]) if settled and math.isfinite(sum(levels)) else 0.0
