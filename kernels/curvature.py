"""Passes over vectors for the convergence test, which measures curvature along some directions.

The directions are the first rows of a matrix. A largest ratio is NaN if any of the ratios is.
"""

import math

from .elementwise import elementwise
from .jit import Array, tiered
from .vectors import add_multiple, inner


@tiered
def row_products(rows: Array, v: Array, out: Array) -> None:
    """Set out[j] = rows[j]·v."""
    for j in range(out.size):
        out[j] = inner(rows[j], v)


@tiered
def subtract_rows(rows: Array, weights: Array, v: Array) -> float:
    """Subtract Σ weights[j]·rows[j] from v, and return the sum of the squared weights."""
    for j in range(weights.size):
        add_multiple(-weights[j], rows[j], v)
    return inner(weights, weights)


@elementwise
def _terms(v: Array, w: Array) -> tuple[Array, Array]:
    term = v * w
    return abs(term), term * term


@tiered
def size_of_terms(lo: int, hi: int, v: Array, w: Array) -> tuple[float, float]:
    """Return the sum of the absolute values of the terms of v·w, and the sum of their squares."""
    return _terms(v[lo:hi], w[lo:hi])


@tiered
def squared_terms(lo: int, hi: int, rows: Array, is_used: Array, p: Array) -> tuple[float, float]:
    """Return the sum of the squared terms of rows[j]·p, over the rows that are used."""
    total = 0.0
    for j in range(is_used.size):
        if is_used[j]:
            total += _terms(rows[j][lo:hi], p[lo:hi])[1]
    return total, 0.0


@tiered
def largest_ratio(p: Array, units: Array) -> float:
    """Return the largest |pᵢ / unitsᵢ|."""
    largest = 0.0
    for i in range(p.size):
        ratio = abs(p[i] / units[i])
        if ratio > largest or math.isnan(ratio):
            largest = ratio
    return largest


@tiered
def largest_relative_step(step: Array, x: Array, sizes: Array, share: float) -> float:
    """Return the largest |stepᵢ| / (|xᵢ| + share·sizesᵢ), over the entries that the step moves."""
    largest = 0.0
    for i in range(step.size):
        ratio = abs(step[i]) / (share * sizes[i] + abs(x[i])) if step[i] != 0 else 0.0
        if ratio > largest or math.isnan(ratio):
            largest = ratio
    return largest


@tiered
def difference_steps(
    x: Array, origin: Array, sizes: Array, noise: float, least: float, most: float, out: Array
) -> None:
    """Set `out` to the geometric mean of the distance from `origin` and the one that noise blurs.

    The latter is `noise`·|x|. A step is at least `least` times that, and at most `most`·sizes.
    Where x or the distance is zero, `sizes` takes its place.
    """
    for i in range(x.size):
        blurred = (abs(x[i]) if x[i] != 0 else sizes[i]) * noise
        distance = abs(x[i] - origin[i]) if x[i] != origin[i] else min(sizes[i], 1.0)
        out[i] = min(max(math.sqrt(distance / blurred), least) * blurred, most * sizes[i])


@tiered
def squares_above_noise(slopes: Array, noise: Array, margin: float) -> float:
    """Return the sum of the squares of what the slopes have beyond `margin` times their noise."""
    total = 0.0
    for j in range(slopes.size):
        excess = abs(slopes[j]) - margin * noise[j]
        total += 0.0 if excess < 0 else excess * excess
    return total
