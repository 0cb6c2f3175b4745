"""Symmetric tridiagonal matrices T: `diag` is the diagonal, and off[j] joins rows j and j + 1."""

import math

from .jit import EPS, TINY, Array, kernel

QL_SWEEPS = 60  # for one eigenvalue; two or three are usual
NEAR_ONE = 1.04  # the square of a length that is within 2% of the one wanted


@kernel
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


@kernel
def ql(diag: Array, off: Array, vectors: Array) -> bool:
    """Overwrite diag with the eigenvalues in ascending order, by implicit QL.

    The rotations are applied to the p rows of `vectors`. Those of the identity turn into the
    eigenvectors, in O(p³); rows of no length leave O(p²). `off` is as long as `diag` and is
    destroyed. Return whether the iteration converged.
    """
    p = diag.size
    off[p - 1] = 0.0
    for top in range(p):
        for sweep in range(QL_SWEEPS + 1):
            end = top
            while end < p - 1 and abs(off[end]) > EPS * (abs(diag[end]) + abs(diag[end + 1])):
                end += 1
            if end == top:
                break
            if sweep == QL_SWEEPS:
                return False
            _ql_sweep(diag, off, vectors, top, end)
    for j in range(p - 1):
        least = j
        for i in range(j + 1, p):
            least = i if diag[i] < diag[least] else least
        if least != j:
            diag[j], diag[least] = diag[least], diag[j]
            _rotate(vectors[j], vectors[least], 1.0, 0.0)
    return True


@kernel
def _rotate(upper: Array, lower: Array, sine: float, cosine: float) -> None:
    for i in range(upper.size):
        a, b = upper[i], lower[i]
        upper[i], lower[i] = cosine * a - sine * b, sine * a + cosine * b


@kernel
def _ql_sweep(diag: Array, off: Array, vectors: Array, top: int, end: int) -> None:
    """Chase the bulge of Wilkinson's shift from row `end` up to row `top`."""
    slope = (diag[top + 1] - diag[top]) / (2 * off[top])
    shift = diag[top] - off[top] / (slope + math.copysign(math.hypot(slope, 1.0), slope))
    lead, sine, cosine, carried = diag[end] - shift, 1.0, 1.0, 0.0
    for j in range(end - 1, top - 1, -1):
        bulge, joint = sine * off[j], cosine * off[j]
        square = bulge * bulge + lead * lead
        radius = math.sqrt(square) if TINY < square < math.inf else math.hypot(bulge, lead)
        off[j + 1] = radius
        if radius == 0:  # underflow split the matrix
            diag[j + 1] -= carried
            off[end] = 0.0
            return
        sine, cosine = bulge / radius, lead / radius
        below = diag[j + 1] - carried
        turned = (diag[j] - below) * sine + 2 * cosine * joint
        carried = sine * turned
        diag[j + 1] = below + carried
        lead = cosine * turned - joint
        _rotate(vectors[j], vectors[j + 1], sine, cosine)
    diag[top] -= carried
    off[top], off[end] = lead, 0.0


@kernel
def norm_bound(diag: Array, off: Array) -> float:
    """Return a positive bound on ‖T‖ that is at most three times too large."""
    largest = joint = 0.0
    for j in range(diag.size):
        largest = max(largest, abs(diag[j]))
    for j in range(diag.size - 1):
        joint = max(joint, abs(off[j]))
    return max(largest + 2 * joint, TINY)


@kernel
def _pole_sums(diag: Array, off: Array, x: float, unit: float) -> tuple[float, float]:
    """Return Σ t and Σ t² over t = unit / (λᵢ - x), or zeros unless x is below every λᵢ.

    They are derivatives of log det(T - xI), taken through the recurrence of the pivots.
    """
    first = second = slope = bend = coupling = 0.0
    for j in range(diag.size):
        pivot = diag[j] - x - coupling
        if not pivot > 0:
            return 0.0, 0.0
        inverse = 1 / pivot
        bend = coupling * inverse * (bend + 2 * slope * slope)
        slope = (unit + coupling * slope) * inverse
        first += slope
        second += slope * slope + bend
        if j < diag.size - 1:
            coupling = off[j] * (off[j] * inverse)
    return first, second


@kernel
def smallest_eigenvalue(
    diag: Array, off: Array, above: float, width: float, tolerance: float
) -> tuple[float, float]:
    """Bracket λmin in O(p), starting `width` below the upper bound `above`.

    Return (low, high), with T - low·I positive definite in floating point. They are `tolerance`
    apart, or a few rounding errors. Laguerre's iteration rises to λmin without passing it.
    """
    p, unit = diag.size, norm_bound(diag, off)
    tolerance = max(tolerance, 4 * EPS * unit)
    width, high = max(width, tolerance), min(above, unit)
    low = high - width
    first, second = _pole_sums(diag, off, low, unit)
    while first == 0 and low > -4 * unit:
        high, width = low, 16 * width
        low = high - width
        first, second = _pole_sums(diag, off, low, unit)
    for _ in range(200):
        high = min(high, low + unit * first / second)
        if not high - low > tolerance:
            break
        rise = unit * p / (first + math.sqrt(max((p - 1) * (p * second - first * first), 0.0)))
        x = min(low + max(rise, 0.5 * (high - low)), high - 0.5 * tolerance)
        if rise > 0.5 * (high - low):
            x = min(x, max(low + rise - 0.5 * tolerance, low + 0.5 * rise))
        sums = _pole_sums(diag, off, x, unit)
        if sums[0] == 0:
            high = x
        else:
            low, (first, second) = x, sums
    return low, high


@kernel
def smallest_eigenvector(diag: Array, off: Array, low: float, u: Array, work: Array) -> float:
    """Set u to the unit eigenvector of λmin with u[0] ≤ 0, and return uᵀTu.

    `low` comes from `smallest_eigenvalue`. Inverse iteration starts from the eigenvector's own
    pattern of signs, so the two cannot be orthogonal.
    """
    p, unit = diag.size, norm_bound(diag, off)
    u[0] = -1.0
    for j in range(1, p):
        u[j] = -u[j - 1] if off[j - 1] > 0 else u[j - 1]
    length = 1.0
    for _ in range(3):
        for j in range(p):
            u[j] *= EPS * unit / length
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


@kernel
def shift_for_length(
    diag: Array, off: Array, size: float, shift: float, length: float, y: Array, work: Array
) -> float:
    """Raise `shift` until ‖(T + shift·I)⁻¹e₁‖·size is within 2% of `length`.

    This is Newton's method on the reciprocal of that norm, which is concave in the shift.
    """
    p = diag.size
    for _ in range(30):
        for j in range(p):
            y[j] = 0.0
        y[0] = size / length
        thomas_solve(diag, off, shift, y, work)
        square = 0.0
        for j in range(p):
            square += y[j] * y[j]
        if not square > NEAR_ONE:
            break
        pivot, z, weight = diag[0] + shift, y[0], 0.0  # weight = yᵀ(T + shift·I)⁻¹y
        for j in range(p):
            if j:
                pivot, z = diag[j] + shift - work[j - 1] * off[j - 1], y[j] - work[j - 1] * z
            weight += z * (z / pivot)
        shift += (math.sqrt(square) - 1) * square / weight
    return shift
