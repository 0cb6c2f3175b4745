"""The inverse of a limited-memory BFGS matrix, on a diagonal that is learnt with it.

Pairs s, y with s·y = 1 are the rows pairs[0] and pairs[1] of a ring, oldest first from the slot
`first`. With R the upper triangle of SYᵀ, held by slots in `gram`, and a first matrix H₀,

    a = R⁻¹ S v,    r = H₀ (v - Yᵀa),    H v = r + Sᵀ R⁻ᵀ (a - Y r).

That is the two-loop recursion in three passes, of which the second reads Y once for both uses.
As in `vectors`, a pass works on the entries lo to hi. Longer lists of sums go to its block's row
of `sums`.

No loop both writes and sums. The compiler vectorises such a loop only if its arrays lie far enough
apart, so the order of the sum, and with it a resumed run's bits, would depend on their addresses.
"""

import math

import numpy as np

from .jit import Array, kernel, plus
from .vectors import BLOCK, PIECE

Limits = tuple[float, float, float, float]


@kernel
def _add_row(factor: float, row: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += factor * row[i]


@kernel
def _two_dots(row: Array, v: Array, w: Array) -> tuple[float, float]:
    first = second = 0.0
    for i in range(row.size):
        first, second = plus(first, row[i] * v[i]), plus(second, np.float64(row[i]) * w[i])
    return first, second


@kernel
def _weighted_square(v: Array, weights: Array) -> float:
    total = 0.0
    for i in range(v.size):
        total = plus(total, weights[i] * v[i] * v[i])
    return total


@kernel
def project(
    lo: int, hi: int, rows: Array, first: int, count: int, v: Array, w: Array, sums: Array
) -> tuple[float, float]:
    """Sum S v, and after it S w. With the newest y as w, that is the last column of R."""
    slots, found = len(rows), sums[lo // BLOCK]
    for j in range(2 * count):
        found[j] = 0.0
    for start in range(lo, hi, PIECE):
        end = min(start + PIECE, hi)
        piece, y = v[start:end], w[start:end]
        for j in range(count):
            along, across = _two_dots(rows[(first + j) % slots][start:end], piece, y)
            found[j] += along
            found[count + j] += across
    return 0.0, 0.0


@kernel
def solve_upper(gram: Array, first: int, count: int, found: Array, a: Array) -> float:
    """Complete R from what `project` has summed, set a = R⁻¹ S v, and return a·a."""
    slots, square = len(gram), 0.0
    for j in range(count):
        gram[(first + count - 1) % slots, (first + j) % slots] = found[count + j]
        a[j] = found[j]
    for j in range(count - 1, -1, -1):
        column, value, slot = gram[(first + j) % slots], a[j], first
        for i in range(j):
            a[i] -= column[slot] * value
            slot = slot + 1 if slot + 1 < slots else 0
        square += value * value
    return square


@kernel
def reduce(
    lo: int,
    hi: int,
    pairs: Array,
    first: int,
    count: int,
    a: Array,
    diagonal: Array,
    gamma: float,
    v: Array,
    out: Array,
    sums: Array,
) -> tuple[float, float]:
    """Set out = r for H₀ = gamma·diagonal. Sum Y r, and after it r·H₀⁻¹r."""
    slots, found = pairs.shape[1], sums[lo // BLOCK]
    for j in range(count + 1):
        found[j] = 0.0
    for start in range(lo, hi, PIECE):
        end = min(start + PIECE, hi)
        r, given, h = out[start:end], v[start:end], diagonal[start:end]
        for i in range(r.size):
            r[i] = given[i]
        for j in range(count):
            _add_row(-a[j], pairs[1][(first + j) % slots][start:end], r)
        found[count] += gamma * _weighted_square(r, h)
        for i in range(r.size):
            r[i] *= gamma * h[i]
        for j in range(count):
            y, total = pairs[1][(first + j) % slots][start:end], 0.0
            for i in range(r.size):
                total = plus(total, y[i] * r[i])
            found[j] += total
    return 0.0, 0.0


@kernel
def solve_lower(gram: Array, first: int, count: int, found: Array, a: Array) -> None:
    """Overwrite a with R⁻ᵀ (a - Y r), from what `reduce` has summed."""
    slots = len(gram)
    for j in range(count):
        column, value, slot = gram[(first + j) % slots], a[j] - found[j], first
        for i in range(j):
            value -= column[slot] * a[i]
            slot = slot + 1 if slot + 1 < slots else 0
        a[j] = value


@kernel
def expand(
    lo: int, hi: int, rows: Array, first: int, count: int, a: Array, factor: float, out: Array
) -> tuple[float, float]:
    """Set out = factor·(out + rowsᵀ a)."""
    for start in range(lo, hi, PIECE):
        end = min(start + PIECE, hi)
        piece = out[start:end]
        for j in range(count):
            _add_row(a[j], rows[(first + j) % len(rows)][start:end], piece)
        for i in range(piece.size):
            piece[i] *= factor
    return 0.0, 0.0


@kernel
def apply(
    pairs: Array,
    gram: Array,
    first: int,
    count: int,
    diagonal: Array,
    gamma: float,
    v: Array,
    factor: float,
    out: Array,
    sums: Array,
) -> float:
    """Set out = factor·H v, for a vector of one block, and return v·H v.

    The last row of `sums` holds a.
    """
    n, zero, found, a = v.size, 0 * v.size, sums[0], sums[-1]  # a literal 0 would compile again
    project(zero, n, pairs[0], first, count, v, pairs[1][(first + count - 1) % len(gram)], sums)
    square = solve_upper(gram, first, count, found, a)
    reduce(zero, n, pairs, first, count, a, diagonal, gamma, v, out, sums)
    solve_lower(gram, first, count, found, a)
    expand(zero, n, pairs[0], first, count, a, factor, out)
    return square + found[count]


@kernel
def measure(
    lo: int,
    hi: int,
    pairs: Array,
    last: int,
    ends: tuple[Array, Array, Array, Array],
    sums: Array,
) -> tuple[float, float]:
    """For s = x₁ - x₀ and y = g₁ - g₀, sum s·y, s·s, y·y, and each with the pair in slot `last`."""
    x0, x1, g0, g1 = ends[0][lo:hi], ends[1][lo:hi], ends[2][lo:hi], ends[3][lo:hi]
    older_s, older_y, found = pairs[0][last][lo:hi], pairs[1][last][lo:hi], sums[lo // BLOCK]
    sy = ss = yy = with_s = with_y = 0.0
    for i in range(x0.size):
        s, y = x1[i] - x0[i], g1[i] - g0[i]
        sy, ss, yy = plus(sy, s * y), plus(ss, s * s), plus(yy, y * y)
        with_s, with_y = plus(with_s, older_s[i] * y), plus(with_y, s * older_y[i])
    found[0], found[1], found[2], found[3], found[4] = sy, ss, yy, with_s, with_y
    return 0.0, 0.0


@kernel
def store(
    lo: int,
    hi: int,
    pairs: Array,
    last: int,
    ends: tuple[Array, Array, Array, Array],
    overlap: float,
    scale: float,
    diagonal: Array,
) -> tuple[float, float]:
    """Put scale·((s, y) - overlap·pair `last`) in the next slot. Return y·H₀y and s·H₀⁻¹s."""
    x0, x1, g0, g1 = ends[0][lo:hi], ends[1][lo:hi], ends[2][lo:hi], ends[3][lo:hi]
    slot, h, ss = (last + 1) % pairs.shape[1], diagonal[lo:hi], 0.0
    older, new = pairs[0][last][lo:hi], pairs[0][slot][lo:hi]
    for i in range(new.size):
        new[i] = scale * (x1[i] - x0[i] - overlap * older[i])
    for i in range(new.size):
        ss = plus(ss, new[i] / h[i] * new[i])
    older, new = pairs[1][last][lo:hi], pairs[1][slot][lo:hi]
    for i in range(new.size):
        new[i] = scale * (g1[i] - g0[i] - overlap * older[i])
    return _weighted_square(new, h), ss


@kernel
def learn_diagonal(
    lo: int,
    hi: int,
    pairs: Array,
    slot: int,
    diagonal: Array,
    sums: tuple[float, float],
    share: float,
    out: Array,
) -> tuple[float, float]:
    """Scale H₀ until y·H₀y = 1, move its inverse a share of the way to the diagonal of its BFGS
    update, and write the new H₀. `sums` are those of `store`. Return the new y·H₀y."""
    s, y, h, new = pairs[0][slot][lo:hi], pairs[1][slot][lo:hi], diagonal[lo:hi], out[lo:hi]
    gamma, spread = 1 / sums[0], 1 / (sums[0] * sums[1])
    for i in range(new.size):
        old, si, yi = gamma * h[i], np.float64(s[i]), np.float64(y[i])
        new[i] = old * old / (old + share * (yi * yi * old * old - si * si * spread))
    return _weighted_square(y, new), 0.0


@kernel
def conjugation(found: Array, count: int, limits: Limits) -> tuple[float, float]:
    """Return the overlap and the scale for `store`, from what `measure` has summed.

    The scale is zero for a pair that is not sound. On a quadratic, conjugate pairs are those of
    exact line searches, which here cost no call of f.
    """
    sy, ss, yy, with_s, with_y = found[0], found[1], found[2], found[3], found[4]
    least_cosine, widest, asymmetry, independence = limits
    angled = least_cosine * math.sqrt(ss) * math.sqrt(yy) < sy
    if not (angled and 0 < ss < widest * sy and yy < widest * sy):
        return 0.0, 0.0
    overlap = (with_s + with_y) / 2
    quadratic = count > 0 and abs(with_s - with_y) < asymmetry * math.sqrt(sy)
    if not (quadratic and sy - overlap * overlap > independence * sy):
        overlap = 0.0
    return overlap, 1 / math.sqrt(sy - overlap * overlap)


@kernel
def learn(
    pairs: Array,
    last: int,
    count: int,
    x0: Array,
    x1: Array,
    g0: Array,
    g1: Array,
    diagonal: Array,
    limits: Limits,
    share: float,
    out: Array,
    sums: Array,
) -> tuple[float, float, float]:
    """Take in a pair of one block. Return s·y, s·s, and the new y·H₀y, or 0 if it is refused."""
    n, zero, ends, found = out.size, 0 * out.size, (x0, x1, g0, g1), sums[0]
    measure(zero, n, pairs, last, ends, sums)
    overlap, scale = conjugation(found, count, limits)
    if scale == 0:
        return found[0], found[1], 0.0
    stored, slot = (
        store(zero, n, pairs, last, ends, overlap, scale, diagonal),
        (last + 1) % len(pairs[0]),
    )
    return found[0], found[1], learn_diagonal(zero, n, pairs, slot, diagonal, stored, share, out)[0]
