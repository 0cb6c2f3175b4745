"""Linear systems and eigenvalues of a symmetric tridiagonal matrix T of order p.

`diag` is its diagonal, off[j] is its entry (j, j + 1), and λmin is its smallest eigenvalue.
"""

import math
from functools import partial

from .elementwise import elementwise
from .jit import EPS, TINY, Array, tiered

# An eigenvalue usually takes two or three QL sweeps. The limit is twice EISPACK's customary 30.
MAX_QL_SWEEPS = 60
# QL takes about p² rotations, which at this order is half a second in the interpreter.
MAX_INTERPRETED_QL_ORDER = 200
# Apart from rounding, each iteration at least halves the bracket on λmin, and about 55 halvings
# take it from several times ‖T‖ to rounding error. This limit is therefore only a safeguard.
MAX_BRACKET_ITERATIONS = 200
# Each failed attempt at a lower bound costs a factorisation. At this rate, 13 of them widen the
# bracket from rounding error to ‖T‖, and Laguerre's iteration soon undoes an overshoot.
BRACKET_GROWTH = 16
# The shift is within rounding error of λmin, so each inverse iteration reduces the other components
# by about EPS·‖T‖/gap. One is usually enough, and two more allow for a small gap or a poor start.
INVERSE_ITERATIONS = 3
# This is about 1.02², and so accepts a step 2% longer than requested. The length is only a target,
# so more accuracy would not be worth more solves.
MAX_SQUARED_LENGTH_RATIO = 1.04
# Newton's method on the secular equation converges monotonically, and usually in a few iterations.
# This limit is only a safeguard.
MAX_SECULAR_ITERATIONS = 30


@tiered
def thomas_solve(diag: Array, off: Array, shift: float, x: Array, work: Array) -> bool:
    """Overwrite x with (T + shift·I)⁻¹x, and return whether that matrix is positive definite."""
    pivot = diag[0] + shift
    definite = pivot > 0
    for j in range(1, diag.size):
        multiplier = off[j - 1] / pivot
        work[j - 1] = multiplier
        x[j] -= multiplier * x[j - 1]
        x[j - 1] /= pivot
        pivot = diag[j] + shift - multiplier * off[j - 1]
        definite &= pivot > 0
    x[diag.size - 1] /= pivot
    for j in range(diag.size - 2, -1, -1):
        x[j] -= work[j] * x[j + 1]
    return definite


@partial(tiered, max_length=MAX_INTERPRETED_QL_ORDER)
def ql(diag: Array, off: Array, vectors: Array) -> bool:
    """Overwrite `diag` with the eigenvalues in ascending order, by the implicit QL algorithm.

    The rotations are applied to the p rows of `vectors`. If it is the identity, its rows become the
    eigenvectors, in O(p³) operations. If it has no columns, the cost is O(p²). `off` must be as
    long as `diag`, and is destroyed. Return whether the iteration converged.
    """
    p = diag.size
    off[p - 1] = 0.0
    for top in range(p):
        for sweep in range(MAX_QL_SWEEPS + 1):
            end = top
            while end < p - 1 and abs(off[end]) > EPS * (abs(diag[end]) + abs(diag[end + 1])):
                end += 1
            if end == top:
                break
            if sweep == MAX_QL_SWEEPS:
                return False
            _ql_sweep(diag, off, vectors, top, end)
    for j in range(p - 1):
        smallest = j
        for i in range(j + 1, p):
            smallest = i if diag[i] < diag[smallest] else smallest
        if smallest != j:
            diag[j], diag[smallest] = diag[smallest], diag[j]
            _rotate(vectors[j], vectors[smallest], 1.0, 0.0)
    return True


@elementwise
def _rotate(upper: Array, lower: Array, sine: float, cosine: float) -> None:
    upper[:], lower[:] = cosine * upper - sine * lower, sine * upper + cosine * lower


@tiered
def _hypot(a: float, b: float) -> float:
    """Return √(a² + b²) without overflow. Python and Numba round `math.hypot` differently."""
    square = a * a + b * b
    if TINY < square < math.inf:
        return math.sqrt(square)
    scale = max(abs(a), abs(b))
    if not 0 < scale < math.inf:
        return abs(a) + abs(b)
    a, b = a / scale, b / scale
    return scale * math.sqrt(a * a + b * b)


@tiered
def _ql_sweep(diag: Array, off: Array, vectors: Array, top: int, end: int) -> None:
    """Take one implicit QL step with Wilkinson's shift, from row `end` up to row `top`."""
    cotangent = (diag[top + 1] - diag[top]) / (2 * off[top])
    shift = diag[top] - off[top] / (cotangent + math.copysign(_hypot(cotangent, 1.0), cotangent))
    pivot, sine, cosine, correction = diag[end] - shift, 1.0, 1.0, 0.0
    for j in range(end - 1, top - 1, -1):
        bulge, off_diagonal = sine * off[j], cosine * off[j]
        off[j + 1] = radius = _hypot(bulge, pivot)
        if radius == 0:  # Underflow has split the matrix into two blocks.
            diag[j + 1] -= correction
            off[end] = 0.0
            return
        sine, cosine = bulge / radius, pivot / radius
        next_diagonal = diag[j + 1] - correction
        rotated = (diag[j] - next_diagonal) * sine + 2 * cosine * off_diagonal
        correction = sine * rotated
        diag[j + 1] = next_diagonal + correction
        pivot = cosine * rotated - off_diagonal
        _rotate(vectors[j], vectors[j + 1], sine, cosine)
    diag[top] -= correction
    off[top], off[end] = pivot, 0.0


@tiered
def norm_bound(diag: Array, off: Array) -> float:
    """Return a positive bound on ‖T‖ that is at most three times too large."""
    max_diagonal = max_off_diagonal = 0.0
    for j in range(diag.size):
        max_diagonal = max(max_diagonal, abs(diag[j]))
    for j in range(diag.size - 1):
        max_off_diagonal = max(max_off_diagonal, abs(off[j]))
    return max(max_diagonal + 2 * max_off_diagonal, TINY)


@tiered
def _log_det_derivatives(diag: Array, off: Array, x: float, norm: float) -> tuple[float, float]:
    """Return Σ t and Σ t² over t = norm / (λᵢ - x), or zeros unless x is below every eigenvalue λᵢ.

    Up to sign and scale, these are the first two derivatives of log det(T - xI). They come from
    differentiating the recurrence of the pivots d, with d1 = -norm·d'/d and d2 = -norm²·d''/d.
    """
    first = second = d1 = d2 = schur_term = 0.0
    for j in range(diag.size):
        pivot = diag[j] - x - schur_term
        if not pivot > 0:
            return 0.0, 0.0
        inverse = 1 / pivot
        d2 = schur_term * inverse * (d2 + 2 * d1 * d1)
        d1 = (norm + schur_term * d1) * inverse
        first += d1
        second += d1 * d1 + d2
        if j < diag.size - 1:
            schur_term = off[j] * (off[j] * inverse)
    return first, second


@tiered
def smallest_eigenvalue(
    diag: Array, off: Array, upper_bound: float, width: float, tolerance: float
) -> tuple[float, float]:
    """Bracket λmin in O(p) operations, starting `width` below the upper bound `upper_bound`.

    Return (low, high), where T - low·I is positive definite in floating point. They are at most
    `tolerance` apart, or a few rounding errors if that is more. Laguerre's iteration converges to
    λmin monotonically from below, and bisection takes over where it is slow.
    """
    p, norm = diag.size, norm_bound(diag, off)
    # The pivots are exact for a matrix within a few EPS·‖T‖ of T, which limits the accuracy.
    tolerance = max(4 * EPS * norm, tolerance)  # In this order, a NaN `tolerance` is ignored.
    width, high = max(width, tolerance), min(upper_bound, norm)
    low = high - width
    first, second = _log_det_derivatives(diag, off, low, norm)
    # No eigenvalue is below -norm, so the bound on `low` matters only if T is not finite.
    while first == 0 and low > -4 * norm:
        high, width = low, BRACKET_GROWTH * width
        low = high - width
        first, second = _log_det_derivatives(diag, off, low, norm)
    for _ in range(MAX_BRACKET_ITERATIONS):
        high = min(high, low + norm * first / second)
        if not high - low > tolerance:
            break
        laguerre_step = (
            norm * p / (first + math.sqrt(max((p - 1) * (p * second - first * first), 0.0)))
        )
        x = min(low + max(laguerre_step, 0.5 * (high - low)), high - 0.5 * tolerance)
        if laguerre_step > 0.5 * (high - low):
            x = min(x, max(low + laguerre_step - 0.5 * tolerance, low + 0.5 * laguerre_step))
        sums = _log_det_derivatives(diag, off, x, norm)
        if sums[0] == 0:
            high = x
        else:
            low, (first, second) = x, sums
    return low, high


@tiered
def smallest_eigenvector(diag: Array, off: Array, low: float, u: Array, work: Array) -> float:
    """Set u to the unit eigenvector of λmin with u[0] ≤ 0, and return uᵀTu.

    `low` comes from `smallest_eigenvalue`. Inverse iteration starts from a vector with the signs of
    the eigenvector, which follow from those of `off`, so the two cannot be orthogonal.
    """
    p, norm = diag.size, norm_bound(diag, off)
    u[0] = -1.0
    for j in range(1, p):
        u[j] = -u[j - 1] if off[j - 1] > 0 else u[j - 1]
    length = 1.0
    for _ in range(INVERSE_ITERATIONS):
        for j in range(p):
            u[j] *= EPS * norm / length
        thomas_solve(diag, off, -low, u, work)
        length = 0.0
        for j in range(p):
            length += u[j] * u[j]
        length = math.sqrt(length)
    value = 0.0
    for j in range(p):
        u[j] /= length
        value += u[j] * (diag[j] * u[j] + (2 * off[j - 1] * u[j - 1] if j else 0.0))
    return value


@tiered
def shift_for_length(
    diag: Array, off: Array, rhs_norm: float, shift: float, length: float, y: Array, work: Array
) -> float:
    """Increase `shift` until ‖(T + shift·I)⁻¹e₁‖·rhs_norm is at most 2% above `length`.

    This is Newton's method on the secular equation of the trust-region subproblem. It uses the
    reciprocal of the norm, which is concave in the shift.
    """
    p = diag.size
    for _ in range(MAX_SECULAR_ITERATIONS):
        for j in range(p):
            y[j] = 0.0
        y[0] = rhs_norm / length
        thomas_solve(diag, off, shift, y, work)
        square = 0.0
        for j in range(p):
            square += y[j] * y[j]
        if not square > MAX_SQUARED_LENGTH_RATIO:
            break
        # Forward substitution gives inverse_form = yᵀ(T + shift·I)⁻¹y.
        pivot, z, inverse_form = diag[0] + shift, y[0], 0.0
        for j in range(p):
            if j:
                pivot, z = diag[j] + shift - work[j - 1] * off[j - 1], y[j] - work[j - 1] * z
            inverse_form += z * (z / pivot)
        shift += (math.sqrt(square) - 1) * square / inverse_form
    return shift
