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
def zero_active(
    lo: int, hi: int, bounds: Bounds, x: Array, g: Array, v: Array, out: Array
) -> tuple[float, float]:
    """Set out = v for the free variables, and out = 0 for the others.

    A variable is free if it is strictly between its bounds, or if -g points from its bound into the
    box. A variable with equal bounds is never free.
    """
    lower, upper, x, g = bounds[0][lo:hi], bounds[1][lo:hi], x[lo:hi], g[lo:hi]
    v, out = v[lo:hi], out[lo:hi]
    for i in range(x.size):
        is_free = (x[i] > lower[i] or g[i] < 0) and (x[i] < upper[i] or g[i] > 0)
        out[i] = v[i] if is_free and lower[i] < upper[i] else 0.0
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
