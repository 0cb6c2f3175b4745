"""Passes over a vector that lies between two limits. They work as those in `vectors` do."""

import math

from .jit import Array, kernel, plus

Limits = tuple[Array, Array]


@kernel
def land(lo: int, hi: int, limits: Limits, x: Array, s: Array, moved: Array) -> tuple[float, float]:
    """Put `moved` = x + s within the limits, and exactly on each that s was to reach."""
    lower, upper, x, s, moved = limits[0][lo:hi], limits[1][lo:hi], x[lo:hi], s[lo:hi], moved[lo:hi]
    for i in range(x.size):
        value = lower[i] if s[i] <= lower[i] - x[i] or moved[i] < lower[i] else moved[i]
        moved[i] = upper[i] if s[i] >= upper[i] - x[i] or value > upper[i] else value
    return 0.0, 0.0


@kernel
def project(
    lo: int, hi: int, limits: Limits, x: Array, g: Array, out: Array
) -> tuple[float, float]:
    """Set out = g, but zero where it presses x against a limit, and NaN where it is not finite."""
    lower, upper, x, g, out = limits[0][lo:hi], limits[1][lo:hi], x[lo:hi], g[lo:hi], out[lo:hi]
    for i in range(x.size):
        held = x[i] <= lower[i] if g[i] > 0 else x[i] >= upper[i]
        out[i] = math.nan if not abs(g[i]) < math.inf else 0.0 if held else g[i]
    return 0.0, 0.0


@kernel
def release(
    lo: int, hi: int, limits: Limits, x: Array, g: Array, v: Array, out: Array
) -> tuple[float, float]:
    """Set out = v, but for zeros where g holds x to a limit."""
    lower, upper, x, g = limits[0][lo:hi], limits[1][lo:hi], x[lo:hi], g[lo:hi]
    v, out = v[lo:hi], out[lo:hi]
    for i in range(x.size):
        free = (x[i] > lower[i] or g[i] < 0) and (x[i] < upper[i] or g[i] > 0)
        out[i] = v[i] if free and lower[i] < upper[i] else 0.0
    return 0.0, 0.0


@kernel
def cut(
    lo: int, hi: int, limits: Limits, x: Array, g: Array, share: float, d: Array, out: Array
) -> tuple[float, float]:
    """Set out = P(x + share·d) - x, and return g·out."""
    lower, upper, x, g = limits[0][lo:hi], limits[1][lo:hi], x[lo:hi], g[lo:hi]
    d, out, slope = d[lo:hi], out[lo:hi], 0.0
    for i in range(x.size):
        out[i] = min(max(share * d[i], lower[i] - x[i]), upper[i] - x[i])
    for i in range(x.size):
        slope = plus(slope, g[i] * out[i])
    return slope, 0.0
