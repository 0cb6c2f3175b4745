"""Derivatives that the user did not give, by differences whose steps suit the precision."""

import math
from collections.abc import Callable

import numpy as np

from .._linalg.space import Space
from ..kernels import vectors
from ..kernels.jit import Array

SCHEMES = ("2-point", "3-point", "cs")
COMPLEX_STEP = 1e-30  # nothing is subtracted, so any step serves whose square is negligible
FINE_ORDER = 4  # the highest order
Limits = tuple[Array, Array] | None  # no function is called outside them

# Weights of f(x + k·h) - f(x), by order of accuracy.
_CENTRAL = {1: 1 / 2, -1: -1 / 2}
_ONE_SIDED = {1: {1: 1.0}, 2: {1: 2.0, 2: -1 / 2}}


class DifferenceSteps:
    """The steps that the user has asked for, if any: SciPy's `eps` and `finite_diff_rel_step`."""

    def __init__(self, absolute: Array | None = None, relative: Array | None = None):
        self._absolute, self._relative = absolute, relative

    def __bool__(self) -> bool:
        return self._absolute is not None or self._relative is not None

    def at(self, x: Array, default: Array) -> Array:
        """As in SciPy, a step that would not move its variable gives way to the default."""
        if self._relative is not None:
            steps = self._relative * abs(x)
        elif self._absolute is not None:
            steps = self._absolute
        else:
            return default
        return np.where(x + steps == x, default, steps)


NO_STEPS = DifferenceSteps()


def gradient(
    value: Callable[[Array], float], x: Array, f: float, order: int, steps: Array, limits: Limits
) -> Array:
    """Return the gradient from these steps, one-sided where they must be."""
    g, moved = np.zeros_like(x), x.copy()
    for i, centre in enumerate(x.tolist()):
        low, high = (float(limits[0][i]), float(limits[1][i])) if limits else (-math.inf, math.inf)
        h = float(steps[i])
        ahead, behind = min(h, (high - centre) / order), min(h, (centre - low) / order)
        sides = [ahead, -behind] if ahead >= behind else [-behind, ahead]
        stencils = [(_ONE_SIDED[order], side) for side in sides]
        if order > 1 and 2 * min(ahead, behind) >= h:
            stencils.insert(0, (_CENTRAL, h))
        for weights, side in stencils:  # the next one is tried where f is undefined
            if (side := (centre + side) - centre) == 0:
                continue
            total = 0.0
            for k, weight in weights.items():
                moved[i] = min(max(centre + k * side, low), high)
                total += weight * (value(moved) - f)
            g[i] = total / side
            if math.isfinite(total):
                break
        moved[i] = centre
    return g


def forward(
    value: Callable[[Array], float], x: Array, f: float, steps: Array, limits: Limits
) -> Array | None:
    """Return differences with exactly these signed steps, or None if they cannot be taken."""
    g, moved, ends = np.zeros_like(x), x.copy(), x + steps
    if limits and ((ends < limits[0]) | (ends > limits[1])).any():
        return None
    for i in np.flatnonzero(ends != x).tolist():
        moved[i] = ends[i]
        g[i] = (value(moved) - f) / float(ends[i] - x[i])
        moved[i] = x[i]
    return g if np.isfinite(g).all() else None


def complex_gradient(value: Callable[[Array], Array], x: Array) -> Array:
    g, moved = np.empty_like(x), x.astype(complex)
    for i in range(x.size):
        moved.imag[i] = COMPLEX_STEP
        g[i] = value(moved).item() / COMPLEX_STEP
        moved.imag[i] = 0.0
    return g


class Products:
    """H v from the change in the gradient along v: one gradient each, or two if `central`."""

    def __init__(
        self,
        gradient: Callable[[Array], Array],
        x: Array,
        g: Array,
        steps: Array,
        central: bool,
        space: Space,
        limits: Limits,
    ):
        self._gradient, self._x, self._g, self._steps = gradient, x, g, steps
        self._central, self._space, self._limits = central, space, limits

    def local_sums(self, v: Array) -> Array:
        """Return this rank's part of the two sums that set the step along v."""
        size, each = abs(v), self._space.each
        return np.array([each(vectors.dot, size, w)[0] for w in (self._steps, size)])

    def __call__(self, v: Array, known_sums: Array | None = None) -> Array:
        """Move each entry that v concerns by about its own step."""
        sums = self._space.total(self.local_sums(v)) if known_sums is None else known_sums
        return self.with_sums(v, *sums.tolist())

    def with_sums(self, v: Array, weight: float, square: float) -> Array:
        """Take the product, given the totals of `local_sums`."""
        if not 0 < square < math.inf:
            return np.full_like(v, math.nan if square else 0.0)
        h = weight / square
        if self._limits is None:
            step = self._space.multiple(h, v)
            w, is_finite = self._between(step, step if self._central else None, h, self._central)
            for side in (-h, h)[: 1 + self._central]:  # x may be at the edge of the domain
                if is_finite or not self._space.sums_are_free:
                    break
                w, is_finite = self._between(side * v, None, side, False)
            return w
        # Entries that have no room ahead take their step from behind.
        (lower, upper), x, size = self._limits, self._x, abs(v)
        ahead, behind = np.where(v > 0, upper - x, x - lower), np.where(v > 0, x - lower, upper - x)
        with np.errstate(all="ignore"):
            room = np.where(size > 0, np.maximum(ahead, behind) / size, np.inf)
        h = min(h, self._space.least(float(room.min(initial=np.inf))))
        blocked = (h * size > ahead) & (behind > ahead)
        back = h * v * blocked if self._space.count(blocked) else None
        return self._between(h * v * ~blocked, back, h, False)[0]

    def _between(
        self, ahead: Array, behind: Array | None, h: float, twice: bool
    ) -> tuple[Array, bool]:
        """Return the difference quotient, and whether it is finite."""
        first = self._at(self._x + ahead)
        if behind is not None:
            self._space.synchronise()
        second = self._g if behind is None else self._at(self._x - behind)
        divisor, w = 2 * h if twice else h, np.empty(first.size)
        return w, self._space.each(vectors.difference_quotient, first, second, divisor, w)[0] == 0

    def _at(self, x: Array) -> Array:
        return self._gradient(np.clip(x, *self._limits) if self._limits else x)
