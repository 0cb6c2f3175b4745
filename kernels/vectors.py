"""Fused operations on long vectors.

Each works on the entries lo to hi and returns two sums over them. A caller can therefore divide the
blocks of a vector among threads or MPI ranks, and add the results in a fixed order.
"""

from .jit import Array, kernel, plus

# A thread takes this many entries at a time. At 512 KiB of each vector, the work in a block
# outweighs the cost of calling a kernel. The size is fixed, so that the order of summation does not
# depend on the number of threads.
BLOCK = 1 << 16
# A kernel that combines many rows takes this many entries at a time. That is 16 KiB, or half of a
# 32 KiB level-1 cache, so the partial result stays there while the rows are read.
TILE = 2048


@kernel
def dot(lo: int, hi: int, v: Array, w: Array) -> tuple[float, float]:
    """Return v·w and ‖w‖₁. The 1-norm is finite even where the sum of squares would overflow."""
    v, w = v[lo:hi], w[lo:hi]
    product = abs_sum = 0.0
    for i in range(w.size):
        product = plus(product, v[i] * w[i])
        abs_sum = plus(abs_sum, abs(w[i]))
    return product, abs_sum


@kernel
def scale(lo: int, hi: int, v: Array, divisor: float, out: Array) -> tuple[float, float]:
    """Set out = v / divisor and return ‖out‖²."""
    v, out = v[lo:hi], out[lo:hi]
    square = 0.0
    for i in range(out.size):
        value = v[i] / divisor
        out[i] = value
        square = plus(square, value * value)
    return square, 0.0


@kernel
def add(lo: int, hi: int, x: Array, factor: float, s: Array, out: Array) -> tuple[float, float]:
    """Set out = x + factor·s. Return the 1-norms of the step and of `out`.

    The norm of the step leaves out the entries that are too small to change x.
    """
    x, s, out = x[lo:hi], s[lo:hi], out[lo:hi]
    step_norm = abs_sum = 0.0
    for i in range(out.size):
        value = x[i] + factor * s[i]
        step_norm = plus(step_norm, abs(factor * s[i]) if value != x[i] else 0.0)
        out[i] = value
        abs_sum = plus(abs_sum, abs(value))
    return step_norm, abs_sum


@kernel
def recur(
    lo: int, hi: int, w: Array, q: Array, previous: Array, a: float, b: float, c: float, out: Array
) -> tuple[float, float]:
    """Apply the three-term recurrence out = a·w - b·q - c·previous, and return ‖out‖²."""
    w, q, previous, out = w[lo:hi], q[lo:hi], previous[lo:hi], out[lo:hi]
    square = 0.0
    for i in range(out.size):
        value = a * w[i] - b * q[i] - c * previous[i]
        out[i] = value
        square = plus(square, value * value)
    return square, 0.0


@kernel
def store(lo: int, hi: int, z: Array, q: Array, out: Array) -> tuple[float, float]:
    """Copy z to out and return q·z."""
    z, q, out = z[lo:hi], q[lo:hi], out[lo:hi]
    product = 0.0
    for i in range(out.size):
        out[i] = z[i]
        product = plus(product, q[i] * z[i])
    return product, 0.0


@kernel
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


@kernel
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
            for i in range(tile.size):
                tile[i] += w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]
        for j in range(count - count % 4, count):
            r0, w0 = rows[j][start:end], weights[j]
            for i in range(tile.size):
                tile[i] += w0 * r0[i]
    return 0.0, 0.0


@kernel
def track_sizes(
    lo: int, hi: int, x: Array, g: Array, largest: Array, sums: Array, out_x: Array, out_g: Array
) -> tuple[float, float]:
    """Set out_x = max(largest, |x|) and out_g = sums + |g|."""
    for i in range(lo, hi):
        out_x[i] = max(largest[i], abs(x[i]))
    for i in range(lo, hi):
        out_g[i] = sums[i] + abs(g[i])
    return 0.0, 0.0
