"""Fused operations on long vectors.

Each works on the entries lo to hi and returns two sums over them. A caller can therefore divide the
blocks of a vector among threads or MPI ranks, and add the results in a fixed order.
"""

from .elementwise import elementwise, where
from .jit import Array, tiered

# A thread takes this many entries at a time. At 512 KiB of each vector, the work in a block
# outweighs the cost of calling a kernel. The size is fixed, so that the order of summation does not
# depend on the number of threads.
BLOCK = 1 << 16
# A kernel that combines many rows takes this many entries at a time. That is 16 KiB, or half of a
# 32 KiB level-1 cache, so the partial result stays there while the rows are read.
TILE = 2048


@elementwise
def inner(v: Array, w: Array) -> Array:
    return v * w


@elementwise
def add_multiple(factor: float, v: Array, out: Array) -> None:
    out[:] = out + factor * v


@elementwise
def _dot(v: Array, w: Array) -> tuple[Array, Array]:
    return v * w, abs(w)


@tiered
def dot(lo: int, hi: int, v: Array, w: Array) -> tuple[float, float]:
    """Return v·w and ‖w‖₁. The 1-norm is finite even where the sum of squares would overflow."""
    return _dot(v[lo:hi], w[lo:hi])


@elementwise
def _scale(v: Array, divisor: float, out: Array) -> Array:
    out[:] = value = v / divisor
    return value * value


@tiered
def scale(lo: int, hi: int, v: Array, divisor: float, out: Array) -> tuple[float, float]:
    """Set out = v / divisor and return ‖out‖²."""
    return _scale(v[lo:hi], divisor, out[lo:hi]), 0.0


@elementwise
def set_multiple(factor: float, v: Array, out: Array) -> None:
    out[:] = factor * v


@tiered
def multiply(lo: int, hi: int, factor: float, v: Array, out: Array) -> tuple[float, float]:
    """Set out = factor·v."""
    set_multiple(factor, v[lo:hi], out[lo:hi])
    return 0.0, 0.0


@elementwise
def _quotient(v: Array, w: Array, divisor: float, out: Array) -> Array:
    out[:] = value = (v - w) / divisor
    return value - value


@tiered
def difference_quotient(
    lo: int, hi: int, v: Array, w: Array, divisor: float, out: Array
) -> tuple[float, float]:
    """Set out = (v - w) / divisor. Return zero if all of it is finite, and otherwise NaN."""
    return _quotient(v[lo:hi], w[lo:hi], divisor, out[lo:hi]), 0.0


@elementwise
def _add(x: Array, factor: float, s: Array, out: Array) -> tuple[Array, Array]:
    step = factor * s
    value = x + step
    change = where(value != x, abs(step), 0.0)
    out[:] = value
    return change, abs(value)


@tiered
def add(lo: int, hi: int, x: Array, factor: float, s: Array, out: Array) -> tuple[float, float]:
    """Set out = x + factor·s. Return the 1-norms of the step and of `out`.

    The norm of the step leaves out the entries that are too small to change x.
    """
    return _add(x[lo:hi], factor, s[lo:hi], out[lo:hi])


@elementwise
def _recur(w: Array, q: Array, previous: Array, a: float, b: float, c: float, out: Array) -> Array:
    out[:] = value = a * w - b * q - c * previous
    return value * value


@tiered
def recur(
    lo: int, hi: int, w: Array, q: Array, previous: Array, a: float, b: float, c: float, out: Array
) -> tuple[float, float]:
    """Apply the three-term recurrence out = a·w - b·q - c·previous, and return ‖out‖²."""
    return _recur(w[lo:hi], q[lo:hi], previous[lo:hi], a, b, c, out[lo:hi]), 0.0


@elementwise
def _store(z: Array, q: Array, out: Array) -> Array:
    product = q * z
    out[:] = z
    return product


@tiered
def store(lo: int, hi: int, z: Array, q: Array, out: Array) -> tuple[float, float]:
    """Copy z to out and return q·z."""
    return _store(z[lo:hi], q[lo:hi], out[lo:hi]), 0.0


@tiered
def accumulate(
    lo: int, hi: int, v: Array, a: float, b: float, c: float, d: Array, s: Array
) -> tuple[float, float]:
    """Set d = a·v - b·d, then s = s + c·d."""
    v, d, s = v[lo:hi], d[lo:hi], s[lo:hi]
    for i in range(s.size):
        value = a * v[i] - b * d[i]
        d[i] = value
        s[i] += c * value
    return 0.0, 0.0


@elementwise
def _add_four(
    w0: float,
    w1: float,
    w2: float,
    w3: float,
    r0: Array,
    r1: Array,
    r2: Array,
    r3: Array,
    out: Array,
) -> None:
    out[:] = out + (w0 * r0 + w1 * r1 + w2 * r2 + w3 * r3)


@tiered
def combine(lo: int, hi: int, rows: Array, weights: Array, out: Array) -> tuple[float, float]:
    """Set out = Σ weights[j]·rows[j].

    Taking four rows at a time divides the number of loads and stores of `out` by four.
    """
    count = weights.size
    for start in range(lo, hi, TILE):
        end = min(start + TILE, hi)
        tile = out[start:end]
        for i in range(tile.size):
            tile[i] = 0.0
        for j in range(0, count - 3, 4):
            r0, r1 = rows[j][start:end], rows[j + 1][start:end]
            r2, r3 = rows[j + 2][start:end], rows[j + 3][start:end]
            w0, w1, w2, w3 = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
            _add_four(w0, w1, w2, w3, r0, r1, r2, r3, tile)
        for j in range(count - count % 4, count):
            add_multiple(weights[j], rows[j][start:end], tile)
    return 0.0, 0.0


@tiered
def track_sizes(
    lo: int, hi: int, x: Array, g: Array, largest: Array, sums: Array
) -> tuple[float, float]:
    """Set largest = max(largest, |x|), and add |g| to `sums`."""
    x, g, largest, sums = x[lo:hi], g[lo:hi], largest[lo:hi], sums[lo:hi]
    for i in range(x.size):
        largest[i] = max(largest[i], abs(x[i]))
        sums[i] += abs(g[i])
    return 0.0, 0.0
