"""The one estimate of the noise in f and g, which differences, tests and the probe all read.

Until it has been measured, it is that of rounding. A function is taken to round to float32 until
it returns a value that float32 cannot hold, since a conversion on the way out often hides the type.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.memory import Memory, Remembers
from .._linalg.space import Space
from ..kernels.jit import EPS, Array

SINGLE, HALF = 2.0**-23, 2.0**-10  # the machine epsilons of float32 and float16
BEYOND_SINGLE = 2**29 - 1  # the bits of a float64 that a float32 lacks
# The rounding errors that f may have gathered. They add up as a random walk, so a sum of 1e8 terms
# has 1e4. That many would leave a float32 three digits, so it is allowed a sum of 1e3 terms.
ERRORS_IN_DOUBLE, ERRORS_IN_SINGLE = 1e4, 30
# A signal within this many times the measured noise counts as noise. That is three standard
# deviations, times the factor of three by which a few samples may understate them.
DEVIATIONS = 10
# Fourth differences remove a cubic, which is all of a smooth f over a few short steps. Seven points
# give three of them, so that one which is small by chance does no harm.
ORDER, POINTS = 4, 7
# Noise is confirmed at a finer spacing, by this factor and at most this often. The differences of a
# smooth ripple fall by a power of the factor, far more than DEVIATIONS, and those of noise do not.
# Three refinements span seven digits, about half of those of x.
SPACING_FACTOR, MOST_REFINEMENTS = 256, 3

Sample = Callable[[float], tuple[float, Array]]  # f and g, so many spacings away


def noise_level(differences: Sequence[float], order: int) -> float:
    """Return the standard deviation of the noise that explains these differences of a sequence.

    Differences of equally spaced values remove a smooth function, and multiply the variance of
    independent noise by a known factor (Moré and Wild, 2011).
    """
    return math.hypot(*differences) / (math.sqrt(len(differences)) * noise_gain(order))


def noise_gain(order: int) -> float:
    """Return the noise in a difference of this order, over that in one value."""
    return math.sqrt(math.comb(2 * order, order))


def _bits_beyond_single(values: Any) -> Any:
    """Return zero for each entry that float32 has the digits to hold."""
    return values.view(np.int64) & BEYOND_SINGLE


class _Levels(NamedTuple):
    in_value: float
    in_gradient: float
    in_x: float
    is_quantised: bool  # whether g is rounded so coarsely that half its entries did not change


class Noise(Remembers):
    remembers = ("value_eps", "gradient_eps", "in_value", "in_gradient", "in_x", "measured")

    def __init__(self, space: Space):
        self._space = space
        self._round_to(SINGLE)
        self.gradient_eps = SINGLE
        # As measured: the standard deviation in f, the norm of that in g, and the length of a move
        # that changes g by as much.
        self.in_value = self.in_gradient = self.in_x = 0.0
        self.measured = 0  # how often

    def largest_noise(self, f: float) -> float:
        """Return the largest change that may be noise, at this level of f."""
        rounding, measured = self._rounding * abs(f), DEVIATIONS * self.in_value
        return rounding if rounding > measured else measured

    def see_type(self, value: Any) -> None:
        """Only its type can show that f is in half precision, since round numbers fit that too."""
        if str(getattr(value, "dtype", "")).endswith("float16"):
            self._round_to(HALF)

    def see_value(self, value: float) -> None:
        if math.isfinite(value) and _bits_beyond_single(np.float64(value)):
            self._round_to(EPS)

    def see_gradient(self, g: Array) -> None:
        if self._space.count(_bits_beyond_single(g)):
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

    def measure(self, sample: Sample, spacing: float, rounding: float, f: float) -> None:
        """Measure from f and g at equally spaced points.

        Ripples between the points look like noise, and so does a quartic term of f. So noise that
        moves x by more than `rounding`, or exceeds the rounding of f, must show at two finer
        spacings too, since a ripple may be shorter than the first.
        """
        found = self._levels(sample, 1.0, spacing)
        for refinement in range(1, MOST_REFINEMENTS + 1):
            if not (found.in_x > rounding or found.in_value > self._rounding * abs(f)):
                break
            finer = self._levels(sample, SPACING_FACTOR**-refinement, spacing)
            has_fallen = (
                0 < DEVIATIONS * finer.in_value < found.in_value
                or not found.in_gradient < DEVIATIONS * finer.in_gradient
            )
            if finer.is_quantised or (refinement > 1 and not has_fallen):
                break
            found = finer if has_fallen else found
        self.note(found.in_value, found.in_gradient, found.in_x)

    def _levels(self, sample: Sample, share: float, spacing: float) -> _Levels:
        """Sample at this share of the spacing."""
        values, gradients, space = _Table(abs), _Table(self._space.norm), self._space
        for k in range(POINTS):
            f, g = sample(k * share)
            values.add(f)
            gradients.add(g)
        noise, change = gradients.level(ORDER), gradients.level(1) * math.sqrt(2)
        in_x = share * spacing * noise / change if noise and change else 0.0
        is_quantised = 2 * space.count(gradients.last[1]) <= space.count(g)
        return _Levels(values.level(ORDER), noise, in_x, is_quantised)


class _Table:
    """The differences of a sequence. It keeps the last of each order, and the sizes of all."""

    def __init__(self, size: Callable[[Any], float]):
        self._size = size
        self.last: list[Any] = []
        self._sizes: list[list[float]] = [[] for _ in range(ORDER + 1)]

    @np.errstate(all="ignore")
    def add(self, entry: Any) -> None:
        for order, before in enumerate(self.last):
            self.last[order], entry = entry, entry - before
            self._sizes[order + 1].append(self._size(entry))
        if len(self.last) < ORDER:
            self.last.append(entry)

    def level(self, order: int) -> float:
        """Return the noise that these differences show, or zero if one is not finite."""
        level = noise_level(self._sizes[order], order)
        return level if math.isfinite(level) else 0.0
