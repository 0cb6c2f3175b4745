"""Prony's method, applied to finding the sparsity pattern of a symmetric matrix.

Prony's method recovers nodes z on the unit circle from the moments Σ w zᵐ with real weights w. The
moments are stored as real numbers: those of 1, Re z, Im z, Re z², Im z², and so on.

Each column of the matrix has a position p in a permutation, the group p % groups, and the node
exp(2πi p / n). Cell number i·groups + g is the part of row i in the columns of group g. Its entries
are the weights, so the nodes recovered from its moments identify its nonzero columns.
"""

import cmath
import math

from .jit import EPS, Array, kernel, plus

# This holds the node of each column, the position of each column, and the column at each position.
Columns = tuple[Array, Array, Array]
# This holds the state of each cell, the head of its linked list of the entries that it knows by
# symmetry, and a table of all entries found. A row of the table is (ROW, COLUMN, LINK), where LINK
# is the next entry in the same list, or -1.
Found = tuple[Array, Array, Array]
# The first three are relative to the scale of the row: the noise in a moment, the largest residual
# that is accepted, and the largest entry that may be dropped. The fourth is the factor by which the
# neighbouring node must fit worse for the column of an entry to count as identified.
Limits = tuple[float, float, float, float]
OPEN, QUEUED, CLOSED = 0, 1, 2  # A cell is unsolved, queued for an attempt, or solved.
ROW, COLUMN, LINK = 0, 1, 2
WORK_ROWS = 4  # A workspace has this many rows for vectors, followed by one for each moment.
# Laguerre's method usually needs a few iterations, so this limit only ends one that cycles. The
# residual test then rejects the wrong root.
MAX_LAGUERRE_ITERATIONS = 20
# The iteration ends when |step|² is below this. Convergence is cubic, so the error after a step of
# 1e-6 is about 1e-18, which is below rounding error.
LAGUERRE_TOLERANCE = 1e-12


@kernel
def _abs_squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _mean_square(y: Array, size: int) -> float:
    total = 0.0
    for m in range(size):
        total += _abs_squared(y[m])
    return total / size


@kernel
def _filter(moments: Array, z: Array, known: int, y: Array, taps: Array) -> tuple[int, float]:
    """Set y to the complex moments, filtered to remove the terms of the known nodes.

    Return the number of filtered moments, and the factor by which the filter multiplies the
    variance of the noise.
    """
    half = (moments.size - 1) // 2
    y[half], taps[0] = moments[0], 1.0
    for m in range(1, half + 1):
        y[half + m] = complex(moments[2 * m - 1], moments[2 * m])
        y[half - m] = y[half + m].conjugate()
    for k in range(known):
        for m in range(2 * half - k):
            y[m] = y[m + 1] - z[k] * y[m]
        taps[k + 1] = 0.0
        for m in range(k + 1, 0, -1):
            taps[m] -= z[k] * taps[m - 1]
    return 2 * half + 1 - known, (known + 1) * _mean_square(taps, known + 1)


@kernel
def _annihilator(y: Array, size: int, variance: float, table: Array, polynomial: Array) -> int:
    """Find the polynomial of least degree that vanishes at the nodes, and return its degree.

    Its coefficients are the first linear dependence among the columns of the Hankel matrix of y,
    which Gram-Schmidt finds. Each row of `table` holds a combination of those columns, followed by
    its coefficients. Return 0 if there is no dependence to within the noise.
    """
    max_degree = (size - 1) // 2
    length = size - max_degree
    for d in range(max_degree + 1):
        row = table[d]
        for m in range(length + d):
            row[m] = y[m + d] if m < length else 0.0
        row[length + d] = 1.0
        for e in range(d):
            other, dot = table[e], 0j
            for m in range(length):
                dot += row[m] * other[m].conjugate()
            for m in range(length + e + 1):
                row[m] -= dot * other[m]
        for m in range(d + 1):
            polynomial[m] = row[length + m]
        square = _mean_square(row, length)
        if square <= variance * (d + 1) * _mean_square(polynomial, d + 1):
            return d
        scale = 1 / math.sqrt(length * square)
        for m in range(length + d + 1):
            row[m] *= scale
    return 0


@kernel
def _deflate_root(polynomial: Array, degree: int) -> complex:
    """Find a root by Laguerre's method, and deflate the polynomial by it."""
    z = 0.6 + 0.8j  # The start is on the unit circle, like the roots, and off both axes.
    for _ in range(MAX_LAGUERRE_ITERATIONS):
        p = dp = d2p = 0j
        for m in range(degree, -1, -1):
            p, dp, d2p = p * z + polynomial[m], dp * z + p, d2p * z + 2 * dp
        root = cmath.sqrt((degree - 1) * ((degree - 1) * dp * dp - degree * p * d2p))
        denominator = dp + root if (dp * root.conjugate()).real > 0 else dp - root
        step = p * denominator.conjugate() * (degree / _abs_squared(denominator))
        z -= step
        if not _abs_squared(step) > LAGUERRE_TOLERANCE:
            break
    p = polynomial[degree]
    for m in range(degree - 1, -1, -1):
        polynomial[m], p = p, p * z + polynomial[m]
    return z


@kernel
def _node_moments(z: complex, size: int, derivative: bool, out: Array) -> None:
    """Set `out` to the moments of one node, or to their derivatives with respect to its angle."""
    out[0], power = 0.0 if derivative else 1.0, 1 + 0j
    for m in range(1, size // 2 + 1):
        power *= z
        term = 1j * m * power if derivative else power
        out[2 * m - 1], out[2 * m] = term.real, term.imag


@kernel
def _orthogonalise_row(table: Array, count: int, size: int) -> float:
    """Orthogonalise row `count` against the rows before it, and return the norm of the result.

    A row holds `size` moments, followed by its coefficients as a combination of the nodes.
    """
    row = table[count]
    for m in range(size, size + count):
        row[m] = 0.0
    for e in range(count):
        other, dot = table[e], 0.0
        for m in range(size):
            dot = plus(dot, row[m] * other[m])
        for m in range(size + e + 1):
            row[m] -= dot * other[m]
    return math.sqrt(size * _mean_square(row, size))


@kernel
def _fit(moments: Array, z: Array, count: int, table: Array, weights: Array) -> float:
    """Fit the moments with `count` nodes by least squares, and return the residual's norm."""
    size = moments.size
    for k in range(count):
        _node_moments(z[k], size, False, table[k])
        scale = 1 / _orthogonalise_row(table, k, size)
        table[k, size + k] = 1.0
        for m in range(size + k + 1):
            table[k, m] *= scale
    for m in range(size):
        table[count, m] = moments[m]
    residual = _orthogonalise_row(table, count, size)
    for k in range(count):
        weights[k] = -table[count, size + k]
    return residual


@kernel
def _solve_cell(
    size: int, known: int, group: int, groups: int, columns: Columns, limits: Limits,
    real: Array, work: Array, new: Array,
) -> int:  # fmt: skip
    """Write the columns of a cell that are not yet known to `new`. Return their number, or -1.

    On entry, real[0] begins with the moments of the cell, divided by the scale of the row, and
    work[0] begins with the known nodes. The result is -1 if the moments do not determine the
    columns.
    """
    (nodes, _, column_at), (noise, tolerance, drop_tolerance, margin) = columns, limits
    moments, weights, table = real[0, :size], real[1], real[WORK_ROWS:]
    n, z, y, polynomial = nodes.size, work[0], work[1], work[2]
    n_filtered, noise_gain = _filter(moments, z, known, y, work[3])
    may_be_complete = n_filtered < 1 or _mean_square(y, n_filtered) <= tolerance**2 * noise_gain
    if may_be_complete and _fit(moments, z, known, table, weights) <= tolerance:
        return 0
    count = _annihilator(y, n_filtered, noise**2 * noise_gain, work[WORK_ROWS:], polynomial)
    for k in range(count):
        position = cmath.phase(_deflate_root(polynomial, count - k)) / (2 * math.pi) % 1 * n
        if math.isnan(position):
            return -1
        position = round((position - group) / groups) * groups + group
        new[k] = column_at[int(position) if 0 <= position < n else group]
        z[known + k] = nodes[new[k]]
    residual = _fit(moments, z, known + count, table, weights) if count else math.inf
    if not residual <= tolerance:
        return -1
    kept = 0
    for k in range(count):
        _node_moments(z[known + k], size, True, table[known + count])
        weight = abs(weights[known + k])
        # To first order, this is the residual if the node moved to the next column of its group.
        neighbour_residual = (
            weight * _orthogonalise_row(table, known + count, size) * 2 * math.pi * groups / n
        )
        if neighbour_residual > margin * max(residual, EPS):
            new[kept] = new[k]
            kept += 1
        elif not weight < drop_tolerance:
            return -1
    return kept


@kernel
def decode(
    moments: Array, scales: Array, columns: Columns, found: Found, total: int,
    limits: Limits, queue: Array, real: Array, work: Array, new: Array,
) -> int:  # fmt: skip
    """Solve every cell that can be solved. Each new entry (i, j) makes (j, i) known to its cell.

    `moments` has a row for each cell, `scales` holds the scale of each row of the matrix, and
    `total` entries have been found before. Return the new total, or -1 if the table of entries is
    full.
    """
    nodes, positions, _ = columns
    states, list_head, entries = found
    cells, size = moments.shape
    groups, head, tail = cells // nodes.size, 0, 0
    for cell in range(cells):
        if states[cell] == OPEN:
            states[cell], queue[tail] = QUEUED, cell
            tail += 1
    while head < tail:
        cell = queue[head % cells]
        head += 1
        states[cell] = OPEN
        i, group = cell // groups, cell % groups
        own_group = positions[i] % groups
        known, entry, work[0, 0] = int(own_group == group), list_head[cell], nodes[i]
        while entry >= 0 and known < size:
            work[0, known] = nodes[entries[entry, ROW]]
            known, entry = known + 1, entries[entry, LINK]
        if known >= size:
            continue
        for m in range(size):
            real[0, m] = moments[cell, m] / scales[i]
        count = _solve_cell(size, known, group, groups, columns, limits, real, work, new)
        if count < 0:
            continue
        if total + count > len(entries):
            return -1
        states[cell] = CLOSED
        for j in new[:count]:
            transposed_cell = j * groups + own_group
            entries[total, ROW], entries[total, COLUMN], entries[total, LINK] = (
                i,
                j,
                list_head[transposed_cell],
            )
            list_head[transposed_cell] = total
            total += 1
            if states[transposed_cell] == OPEN:
                states[transposed_cell], queue[tail % cells] = QUEUED, transposed_cell
                tail += 1
    return total
