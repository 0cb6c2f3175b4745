"""Derivatives that the user did not give, by differences whose steps suit the precision."""

import math
from collections.abc import Callable

import numpy as np

from .._linalg.space import Space
from ..kernels.jit import Array

SCHEMES = ("2-point", "3-point", "cs")
COMPLEX_STEP = 1e-30
FINE = 4  # the highest order
Limits = tuple[Array, Array] | None  # no function is called outside them

# Weights of f(x + k·h) - f(x), by order of accuracy.
_CENTRAL = {2: {1: 1 / 2, -1: -1 / 2}, 4: {1: 2 / 3, -1: -2 / 3, 2: -1 / 12, -2: 1 / 12}}
_ONE_SIDED = {1: {1: 1.0}, 2: {1: 2.0, 2: -1 / 2}, 4: {1: 4.0, 2: -3.0, 3: 4 / 3, 4: -1 / 4}}


def gradient(
    value: Callable[[Array], float], x: Array, f: float, order: int, step: float, limits: Limits
) -> Array:
    """Return the gradient from steps of `step`·max(1, |xᵢ|), one-sided where they must be."""
    g, moved = np.zeros_like(x), x.copy()
    for i, centre in enumerate(x.tolist()):
        low, high = (float(limits[0][i]), float(limits[1][i])) if limits else (-math.inf, math.inf)
        h = step * max(1.0, abs(centre))
        ahead, behind = min(h, (high - centre) / order), min(h, (centre - low) / order)
        sides = [ahead, -behind] if ahead >= behind else [-behind, ahead]
        stencils = [(_ONE_SIDED[order], side) for side in sides]
        if order > 1 and 2 * min(ahead, behind) >= h:
            stencils.insert(0, (_CENTRAL[order], h))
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
        step: float,
        central: bool,
        space: Space,
        limits: Limits,
    ):
        self._gradient, self._x, self._g, self._step = gradient, x, g, step
        self._central, self._space, self._limits = central, space, limits

    @np.errstate(over="ignore")
    def gauge(self, v: Array) -> Array:
        """Return this rank's part of the two sums that set the step along v."""
        size = abs(v)
        return np.array([(size * np.maximum(abs(self._x), 1)).sum(), (size * size).sum()])

    def __call__(self, v: Array, gauged: Array | None = None) -> Array:
        """Move each entry that v concerns by about `step` times its own size."""
        weight, square = (self._space.total(self.gauge(v)) if gauged is None else gauged).tolist()
        if not 0 < square < math.inf:
            return np.full_like(v, math.nan if square else 0.0)
        h = self._step * weight / square
        if self._limits is None:
            w = self._between(h * v, h * v if self._central else None, h, self._central)
            if not self._space.sums_are_free or np.isfinite(w).all():
                return w
            for side in (-h, h)[: 1 + self._central]:  # x is at the edge of the domain
                if not np.isfinite(w).all():
                    w = self._between(side * v, None, side, False)
            return w
        # Entries that have no room ahead take their step from behind.
        (lower, upper), x, size = self._limits, self._x, abs(v)
        ahead, behind = np.where(v > 0, upper - x, x - lower), np.where(v > 0, x - lower, upper - x)
        with np.errstate(all="ignore"):
            room = np.where(size > 0, np.maximum(ahead, behind) / size, np.inf)
        h = min(h, self._space.least(float(room.min(initial=np.inf))))
        blocked = (h * size > ahead) & (behind > ahead)
        back = h * v * blocked if self._space.count(blocked) else None
        return self._between(h * v * ~blocked, back, h, False)

    def _between(self, ahead: Array, behind: Array | None, h: float, twice: bool) -> Array:
        first = self._at(self._x + ahead)
        if behind is not None:
            self._space.synchronise()
        second = self._g if behind is None else self._at(self._x - behind)
        with np.errstate(all="ignore"):
            return (first - second) / (2 * h if twice else h)

    def _at(self, x: Array) -> Array:
        return self._gradient(np.clip(x, *self._limits) if self._limits else x)
