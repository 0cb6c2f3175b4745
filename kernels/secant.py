"""The L-BFGS approximation H of the inverse Hessian, with a diagonal initial matrix H₀.

The correction pairs s, y are scaled so that s·y = 1. They are the rows of S = pairs[0] and
Y = pairs[1], in a circular buffer whose oldest pair is in the slot `first`. Let R be the upper
triangle of SYᵀ, which `gram` holds with slots as its indices. In the compact representation,

    a = R⁻¹ S v,    r = H₀ (v - Yᵀa),    H v = r + Sᵀ R⁻ᵀ (a - Y r).

This equals the two-loop recursion, but takes three passes over memory, because the second pass
reads Y once for both of its uses. As in `vectors`, a pass works on the entries lo to hi. A pass
with more than two sums writes them to the row of `sums` that belongs to its block.
"""

import math

from .elementwise import elementwise
from .jit import Array, tiered
from .vectors import BLOCK, TILE, add_multiple, inner, set_multiple

# These are the thresholds on a pair that `conjugation` describes.
Limits = tuple[float, float, float]


@elementwise
def _two_dots(row: Array, v: Array, w: Array) -> tuple[Array, Array]:
    return row * v, row.astype(float) * w


@tiered
def project(
    lo: int, hi: int, rows: Array, first: int, count: int, v: Array, w: Array, sums: Array
) -> tuple[float, float]:
    """Write this block's part of S v, followed by that of S w, to `sums`.

    If w is the newest y, then S w is the last column of R.
    """
    slots, dots = len(rows), sums[lo // BLOCK]
    for j in range(2 * count):
        dots[j] = 0.0
    for start in range(lo, hi, TILE):
        end = min(start + TILE, hi)
        tile, y = v[start:end], w[start:end]
        for j in range(count):
            dot_v, dot_w = _two_dots(rows[(first + j) % slots][start:end], tile, y)
            dots[j] += dot_v
            dots[count + j] += dot_w
    return 0.0, 0.0


@tiered
def solve_upper(gram: Array, first: int, count: int, dots: Array, a: Array) -> float:
    """Complete R from the sums of `project`, set a = R⁻¹ S v, and return a·a."""
    slots, square = len(gram), 0.0
    for j in range(count):
        gram[(first + count - 1) % slots, (first + j) % slots] = dots[count + j]
        a[j] = dots[j]
    for j in range(count - 1, -1, -1):
        column, value, slot = gram[(first + j) % slots], a[j], first
        for i in range(j):
            a[i] -= column[slot] * value
            slot = slot + 1 if slot + 1 < slots else 0
        square += value * value
    return square


@elementwise
def _copy(v: Array, out: Array) -> None:
    out[:] = v


@elementwise
def _apply_diagonal(gamma: float, h: Array, r: Array) -> Array:
    square = h * r * r
    r[:] = r * (gamma * h)
    return square


@tiered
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
    """Set out = r for H₀ = gamma·diagonal. Write Y r, followed by r·H₀⁻¹r, to `sums`."""
    slots, dots = pairs.shape[1], sums[lo // BLOCK]
    for j in range(count + 1):
        dots[j] = 0.0
    for start in range(lo, hi, TILE):
        end = min(start + TILE, hi)
        r = out[start:end]
        _copy(v[start:end], r)
        for j in range(count):
            add_multiple(-a[j], pairs[1, (first + j) % slots][start:end], r)
        dots[count] += gamma * _apply_diagonal(gamma, diagonal[start:end], r)
        for j in range(count):
            dots[j] += inner(pairs[1, (first + j) % slots][start:end], r)
    return 0.0, 0.0


@tiered
def solve_lower(gram: Array, first: int, count: int, dots: Array, a: Array) -> None:
    """Overwrite a with R⁻ᵀ (a - Y r), given the sums of `reduce`."""
    slots = len(gram)
    for j in range(count):
        column, value, slot = gram[(first + j) % slots], a[j] - dots[j], first
        for i in range(j):
            value -= column[slot] * a[i]
            slot = slot + 1 if slot + 1 < slots else 0
        a[j] = value


@tiered
def expand(
    lo: int, hi: int, rows: Array, first: int, count: int, a: Array, factor: float, out: Array
) -> tuple[float, float]:
    """Set out = factor·(out + rowsᵀ a)."""
    for start in range(lo, hi, TILE):
        end = min(start + TILE, hi)
        tile = out[start:end]
        for j in range(count):
            add_multiple(a[j], rows[(first + j) % len(rows)][start:end], tile)
        set_multiple(factor, tile, tile)
    return 0.0, 0.0


@tiered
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
    """Set out = factor·H v for a vector that fits in one block, and return v·H v.

    The last row of `sums` is the workspace for a.
    """
    # A literal 0 has its own type in Numba, and would compile each pass a second time.
    n, zero, dots, a = v.size, 0 * v.size, sums[0], sums[-1]
    project(zero, n, pairs[0], first, count, v, pairs[1][(first + count - 1) % len(gram)], sums)
    square = solve_upper(gram, first, count, dots, a)
    reduce(zero, n, pairs, first, count, a, diagonal, gamma, v, out, sums)
    solve_lower(gram, first, count, dots, a)
    expand(zero, n, pairs[0], first, count, a, factor, out)
    return square + dots[count]


@elementwise
def _pair_products(
    x0: Array, x1: Array, g0: Array, g1: Array, s_previous: Array, y_previous: Array
) -> tuple[Array, ...]:
    s, y = x1 - x0, g1 - g0
    return s * y, s * s, y * y, s_previous * y, s * y_previous


@tiered
def inner_products(
    lo: int,
    hi: int,
    pairs: Array,
    last: int,
    endpoints: tuple[Array, Array, Array, Array],
    sums: Array,
) -> tuple[float, float]:
    """Write the inner products of the new pair s = x₁ - x₀, y = g₁ - g₀ to `sums`.

    They are s·y, s·s, y·y, s'·y and s·y', where s', y' is the previous pair, in the slot `last`.
    """
    x0, x1, g0, g1 = endpoints
    s_previous, y_previous, dots = pairs[0, last][lo:hi], pairs[1, last][lo:hi], sums[lo // BLOCK]
    dots[0], dots[1], dots[2], dots[3], dots[4] = _pair_products(
        x0[lo:hi], x1[lo:hi], g0[lo:hi], g1[lo:hi], s_previous, y_previous
    )
    return 0.0, 0.0


@elementwise
def _store_s(
    x0: Array, x1: Array, previous: Array, overlap: float, scale: float, h: Array, s: Array
) -> Array:
    s[:] = scale * (x1 - x0 - overlap * previous)
    return s / h * s


@elementwise
def _store_y(
    g0: Array, g1: Array, previous: Array, overlap: float, scale: float, h: Array, y: Array
) -> Array:
    y[:] = scale * (g1 - g0 - overlap * previous)
    return h * y * y


@tiered
def store(
    lo: int,
    hi: int,
    pairs: Array,
    last: int,
    endpoints: tuple[Array, Array, Array, Array],
    overlap: float,
    scale: float,
    diagonal: Array,
) -> tuple[float, float]:
    """Store scale·((s, y) - overlap·(s', y')) in the slot after `last`, which holds s', y'.

    Return y·H₀y and s·H₀⁻¹s for the stored pair.
    """
    x0, x1, g0, g1 = endpoints
    slot, h = (last + 1) % pairs.shape[1], diagonal[lo:hi]
    s, y = pairs[0, slot][lo:hi], pairs[1, slot][lo:hi]
    ss = _store_s(x0[lo:hi], x1[lo:hi], pairs[0, last][lo:hi], overlap, scale, h, s)
    return _store_y(g0[lo:hi], g1[lo:hi], pairs[1, last][lo:hi], overlap, scale, h, y), ss


@elementwise
def _new_diagonal(
    s: Array, y: Array, h: Array, gamma: float, inverse_sbs: float, damping: float, out: Array
) -> Array:
    old, s, y = gamma * h, s.astype(float), y.astype(float)
    out[:] = new = old * old / (old + damping * (y * y * old * old - s * s * inverse_sbs))
    return new * y * y


@tiered
def update_diagonal(
    lo: int,
    hi: int,
    pairs: Array,
    slot: int,
    diagonal: Array,
    sums: tuple[float, float],
    damping: float,
    out: Array,
) -> tuple[float, float]:
    """Write the updated diagonal H₀ to `out`, and return the new y·H₀y.

    First scale H₀ so that y·H₀y = 1. Then replace its inverse B by (1 - damping)·B + damping·B₊,
    where B₊ is the diagonal of the BFGS update of B. `sums` holds the results of `store`.
    """
    s, y, h = pairs[0, slot][lo:hi], pairs[1, slot][lo:hi], diagonal[lo:hi]
    gamma, inverse_sbs = 1 / sums[0], 1 / (sums[0] * sums[1])
    return _new_diagonal(s, y, h, gamma, inverse_sbs, damping, out[lo:hi]), 0.0


@tiered
def conjugation(dots: Array, count: int, limits: Limits) -> tuple[float, float]:
    """Return the overlap and the scale for `store`, given the sums of `inner_products`.

    The pair is rejected, with a scale of zero, unless s·y is positive, and both s·s/s·y and
    y·y/s·y are below `max_ratio`.

    The pair is made conjugate to the previous pair s', y' if two conditions hold. First, s'·y and
    s·y', which are equal for a quadratic, differ by less than max_asymmetry·√(s·y). Second, more
    than the fraction `min_remainder` of s·y remains. On a quadratic, conjugate pairs are those that
    exact line searches would give, and here they cost no evaluation of f.
    """
    sy, ss, yy, cross_s, cross_y = dots[0], dots[1], dots[2], dots[3], dots[4]
    max_ratio, max_asymmetry, min_remainder = limits
    if not (0 < ss < max_ratio * sy and yy < max_ratio * sy):
        return 0.0, 0.0
    overlap = (cross_s + cross_y) / 2
    is_quadratic = count > 0 and abs(cross_s - cross_y) < max_asymmetry * math.sqrt(sy)
    if not (is_quadratic and sy - overlap * overlap > min_remainder * sy):
        overlap = 0.0
    return overlap, 1 / math.sqrt(sy - overlap * overlap)


@tiered
def update(
    pairs: Array,
    last: int,
    count: int,
    x0: Array,
    x1: Array,
    g0: Array,
    g1: Array,
    diagonal: Array,
    limits: Limits,
    damping: float,
    out: Array,
    sums: Array,
) -> tuple[float, float, float, float]:
    """Store a new pair and update H₀, for vectors that fit in one block.

    Return s·y, s·s, y·y and the new y·H₀y. The last of these is zero if the pair is rejected.
    """
    n, zero, endpoints, dots = out.size, 0 * out.size, (x0, x1, g0, g1), sums[0]
    inner_products(zero, n, pairs, last, endpoints, sums)
    overlap, scale = conjugation(dots, count, limits)
    if scale == 0:
        return dots[0], dots[1], dots[2], 0.0
    stored = store(zero, n, pairs, last, endpoints, overlap, scale, diagonal)
    slot = (last + 1) % len(pairs[0])
    square = update_diagonal(zero, n, pairs, slot, diagonal, stored, damping, out)[0]
    return dots[0], dots[1], dots[2], square


@tiered
def extremes(diagonal: Array) -> tuple[float, float]:
    """Return the least and the largest of some positive entries."""
    least, largest = math.inf, 0.0
    for i in range(diagonal.size):
        least, largest = min(least, diagonal[i]), max(largest, diagonal[i])
    return least, largest
