"""Blockwise vector operations for the bound constraints lower ≤ x ≤ upper."""

import math

from .jit import Array, tiered
from .vectors import inner

Bounds = tuple[Array, Array]  # lower, upper


@tiered
def clip(lo: int, hi: int, bounds: Bounds, x: Array, s: Array, trial: Array) -> tuple[float, float]:
    """Clip `trial`, which holds x + s, to the bounds.

    An entry whose step reaches a bound is set exactly to that bound, however x + s was rounded.
    """
    lower, upper, x, s, trial = bounds[0][lo:hi], bounds[1][lo:hi], x[lo:hi], s[lo:hi], trial[lo:hi]
    for i in range(x.size):
        value = lower[i] if s[i] <= lower[i] - x[i] or trial[i] < lower[i] else trial[i]
        trial[i] = upper[i] if s[i] >= upper[i] - x[i] or value > upper[i] else value
    return 0.0, 0.0


@tiered
def project(
    lo: int, hi: int, bounds: Bounds, x: Array, g: Array, out: Array
) -> tuple[float, float]:
    """Set `out` to the projected gradient.

    It is zero where x is at a bound and -g points out of the box, NaN where g is not finite, and g
    elsewhere.
    """
    lower, upper, x, g, out = bounds[0][lo:hi], bounds[1][lo:hi], x[lo:hi], g[lo:hi], out[lo:hi]
    for i in range(x.size):
        is_active = x[i] <= lower[i] if g[i] > 0 else x[i] >= upper[i]
        out[i] = math.nan if not abs(g[i]) < math.inf else 0.0 if is_active else g[i]
    return 0.0, 0.0


@tiered
def _is_free(lower: float, upper: float, x: float, g: float) -> bool:
    """A variable is free if it is strictly between its bounds, or if -g points from its bound into
    the box. A variable with equal bounds is never free."""
    return (x > lower or g < 0) and (x < upper or g > 0) and lower < upper


@tiered
def zero_active(
    lo: int, hi: int, bounds: Bounds, x: Array, g: Array, v: Array, out: Array
) -> tuple[float, float]:
    """Set out = v for the free variables, and out = 0 for the others."""
    lower, upper, x, g = bounds[0][lo:hi], bounds[1][lo:hi], x[lo:hi], g[lo:hi]
    v, out = v[lo:hi], out[lo:hi]
    for i in range(x.size):
        out[i] = v[i] if _is_free(lower[i], upper[i], x[i], g[i]) else 0.0
    return 0.0, 0.0


@tiered
def projected_step(
    lo: int, hi: int, bounds: Bounds, x: Array, g: Array, step_length: float, d: Array, out: Array
) -> tuple[float, float]:
    """Set out = P(x + step_length·d) - x, where P projects onto the box. Return g·out."""
    lower, upper, x, g = bounds[0][lo:hi], bounds[1][lo:hi], x[lo:hi], g[lo:hi]
    d, out = d[lo:hi], out[lo:hi]
    for i in range(x.size):
        out[i] = min(max(step_length * d[i], lower[i] - x[i]), upper[i] - x[i])
    return inner(g, out), 0.0


@tiered
def mark_free(
    lo: int, hi: int, bounds: Bounds, x: Array, g: Array, out: Array
) -> tuple[float, float]:
    """Set out[i] to whether variable i is free."""
    lower, upper, x, g, out = bounds[0][lo:hi], bounds[1][lo:hi], x[lo:hi], g[lo:hi], out[lo:hi]
    for i in range(x.size):
        out[i] = _is_free(lower[i], upper[i], x[i], g[i])
    return 0.0, 0.0


@tiered
def count_outside(lo: int, hi: int, bounds: Bounds, x: Array) -> tuple[float, float]:
    """Return the number of entries of x that are outside the bounds."""
    lower, upper, x, count = bounds[0][lo:hi], bounds[1][lo:hi], x[lo:hi], 0
    for i in range(x.size):
        if x[i] < lower[i] or x[i] > upper[i]:
            count += 1
    return float(count), 0.0


@tiered
def mask(lo: int, hi: int, free: Array, v: Array, out: Array) -> tuple[float, float]:
    """Set out = v where `free` is true, and out = 0 elsewhere."""
    free, v, out = free[lo:hi], v[lo:hi], out[lo:hi]
    for i in range(v.size):
        out[i] = v[i] if free[i] else 0.0
    return 0.0, 0.0
