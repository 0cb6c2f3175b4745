"""Prony's method, which finds nodes z on the unit circle from the moments Σ w zᵐ, with real w.

The moments are kept as real numbers: those of 1, Re z, Im z, Re z², Im z², and so on. Column j has
a place p, the group p % groups, and the node exp(2πi p / n). Cell i·groups + g is the part of row
i in group g.
"""

import cmath
import math

from .jit import EPS, Array, kernel, plus

Columns = tuple[Array, Array, Array]  # nodes, places, and the column at each place
# Each cell's state, and the last entry that it was told of. For each entry found, its row, its
# column, and the entry before it that the same cell was told of, or -1.
Found = tuple[Array, Array, Array]
# Relative to the row: the noise in a moment, the residual that may be left, and the entry that may
# be dropped. Last, how many times worse the next column must fit for an entry's own to be sure.
Limits = tuple[float, float, float, float]
OPEN, QUEUED, CLOSED = 0, 1, 2
ROW, COLUMN, BEFORE = 0, 1, 2
WORK_ROWS = 4  # of a workspace, besides one for each moment
ROOT_STEPS = 20
ROOT_STEP = 1e-12  # squared; Laguerre's method is cubic, so after such a step the root is exact


@kernel
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _mean_square(y: Array, size: int) -> float:
    total = 0.0
    for m in range(size):
        total += _square(y[m])
    return total / size


@kernel
def _filter(moments: Array, z: Array, known: int, y: Array, taps: Array) -> tuple[int, float]:
    """Put in y the complex moments without the known nodes. Return how many, and the noise gain."""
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
    """Find the polynomial of least degree that vanishes at the nodes, and return that degree.

    It is the first dependence among the shifts of y, by Gram-Schmidt. Each row of `table` holds a
    combination of shifts, and then its coefficients. Return 0 if there is no such dependence.
    """
    most = (size - 1) // 2
    length = size - most
    for d in range(most + 1):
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
def _root(polynomial: Array, degree: int) -> complex:
    """Find a root by Laguerre's method, and divide it out."""
    z = 0.6 + 0.8j
    for _ in range(ROOT_STEPS):
        p = slope = bend = 0j
        for m in range(degree, -1, -1):
            p, slope, bend = p * z + polynomial[m], slope * z + p, bend * z + 2 * slope
        root = cmath.sqrt((degree - 1) * ((degree - 1) * slope * slope - degree * p * bend))
        below = slope + root if (slope * root.conjugate()).real > 0 else slope - root
        step = p * below.conjugate() * (degree / _square(below))
        z -= step
        if not _square(step) > ROOT_STEP:
            break
    p = polynomial[degree]
    for m in range(degree - 1, -1, -1):
        polynomial[m], p = p, p * z + polynomial[m]
    return z


@kernel
def _powers(z: complex, size: int, slope: bool, out: Array) -> None:
    """Put in `out` the moments of one node, or their derivatives by its angle."""
    out[0], power = 0.0 if slope else 1.0, 1 + 0j
    for m in range(1, size // 2 + 1):
        power *= z
        term = 1j * m * power if slope else power
        out[2 * m - 1], out[2 * m] = term.real, term.imag


@kernel
def _project(table: Array, count: int, size: int) -> float:
    """Take the rows before it out of row `count`, and return the norm of what is left.

    After its `size` moments, each row has the weights of the nodes that were added to make it.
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
        _powers(z[k], size, False, table[k])
        scale = 1 / _project(table, k, size)
        table[k, size + k] = 1.0
        for m in range(size + k + 1):
            table[k, m] *= scale
    for m in range(size):
        table[count, m] = moments[m]
    residual = _project(table, count, size)
    for k in range(count):
        weights[k] = -table[count, size + k]
    return residual


@kernel
def _solve(
    size: int, known: int, group: int, groups: int, columns: Columns, limits: Limits,
    real: Array, work: Array, new: Array,
) -> int:  # fmt: skip
    """Put in `new` the columns that a cell has besides those known. Return how many, or -1.

    real[0] starts with its moments, scaled to the row, and work[0] with the known nodes.
    """
    (nodes, _, column_at), (noise, tolerance, slight, margin) = columns, limits
    moments, weights, table = real[0, :size], real[1], real[WORK_ROWS:]
    n, z, y, polynomial = nodes.size, work[0], work[1], work[2]
    left, gain = _filter(moments, z, known, y, work[3])
    may_be_all = left < 1 or _mean_square(y, left) <= tolerance**2 * gain
    if may_be_all and _fit(moments, z, known, table, weights) <= tolerance:
        return 0
    count = _annihilator(y, left, noise**2 * gain, work[WORK_ROWS:], polynomial)
    for k in range(count):
        place = cmath.phase(_root(polynomial, count - k)) / (2 * math.pi) % 1 * n
        if math.isnan(place):
            return -1
        place = round((place - group) / groups) * groups + group
        new[k] = column_at[int(place) if 0 <= place < n else group]
        z[known + k] = nodes[new[k]]
    residual = _fit(moments, z, known + count, table, weights) if count else math.inf
    if not residual <= tolerance:
        return -1
    kept = 0
    for k in range(count):
        _powers(z[known + k], size, True, table[known + count])
        weight = abs(weights[known + k])
        misfit = weight * _project(table, known + count, size) * 2 * math.pi * groups / n
        if misfit > margin * max(residual, EPS):
            new[kept] = new[k]
            kept += 1
        elif not weight < slight:
            return -1
    return kept


@kernel
def decode(
    moments: Array, scales: Array, columns: Columns, found: Found, total: int,
    limits: Limits, queue: Array, real: Array, work: Array, new: Array,
) -> int:  # fmt: skip
    """Close every cell that can be, and tell the mirror image of each new entry to its cell.

    `moments` has a row for each cell, `scales` the size of each row of the matrix, and `total`
    entries were found before. Return the new total, or -1 if there is no room for them.
    """
    nodes, places, _ = columns
    states, last, entries = found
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
        own = places[i] % groups
        known, entry, work[0, 0] = int(own == group), last[cell], nodes[i]
        while entry >= 0 and known < size:
            work[0, known] = nodes[entries[entry, ROW]]
            known, entry = known + 1, entries[entry, BEFORE]
        if known >= size:
            continue
        for m in range(size):
            real[0, m] = moments[cell, m] / scales[i]
        count = _solve(size, known, group, groups, columns, limits, real, work, new)
        if count < 0:
            continue
        if total + count > len(entries):
            return -1
        states[cell] = CLOSED
        for j in new[:count]:
            image = j * groups + own
            entries[total, ROW], entries[total, COLUMN], entries[total, BEFORE] = i, j, last[image]
            last[image] = total
            total += 1
            if states[image] == OPEN:
                states[image], queue[tail % cells] = QUEUED, image
                tail += 1
    return total
