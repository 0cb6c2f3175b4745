"""Sparse LDLᵀ, a row of L at a time, of all but a last block of columns: the dense tail.

Row i of the matrix's lower triangle has the columns indices[indptr[i]:indptr[i + 1]]. Column j of
L has the rows rows[start[j]:start[j + 1]], below the diagonal and ascending.
"""

import numpy as np

from .jit import Array, kernel, plus

Lower = tuple[Array, Array, Array, Array]  # indptr, indices, where their values are in data, data
Factor = tuple[Array, Array, Array, Array]  # start, rows, the values of L, 1/D
Rows = tuple[Array, Array]  # L's pattern by rows: where each starts, and the columns


@kernel
def count(
    indptr: Array, indices: Array, parent: Array, seen: Array, counts: Array, limit: float
) -> bool:
    """Find the elimination tree and L's column counts, unless their sum passes `limit`.

    `parent` holds -1 and `counts` zeros. `seen` is work space.
    """
    total = 0
    for i in range(len(counts)):
        seen[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            while seen[j] != i:  # row i of L is the union of the paths up to i
                seen[j] = i
                counts[j] += 1
                total += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        if total > limit:
            return False
    return True


@kernel
def structure(
    indptr: Array, indices: Array, parent: Array, seen: Array, end: Array, rows: Array, by_row: Rows
) -> None:
    """Fill the pattern of the first len(end) columns of L. `end` enters as a copy of `start`."""
    row_start, columns = by_row
    top = 0
    for i in range(len(parent)):
        seen[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            while j < len(end) and seen[j] != i:
                seen[j] = i
                rows[end[j]] = i
                end[j] += 1
                top += 1
                j = parent[j]
        row_start[i + 1] = top
    for i in range(len(parent)):
        seen[i] = row_start[i]
    j = 0
    for k in range(len(rows)):  # transpose, so that each row's columns ascend
        while k >= end[j]:
            j += 1
        columns[seen[rows[k]]] = j
        seen[rows[k]] += 1


@kernel
def factor(
    matrix: Lower, shift: float, ldl: Factor, by_row: Rows, tail: Array, end: Array, y: Array
) -> bool:
    """Fill L and 1/D, and the lower triangle of `tail` with the Schur complement.

    `y` holds zeros before and after, and `end` is work space.
    """
    indptr, indices, source, data = matrix
    start, rows, values, inverse = ldl
    row_start, columns = by_row
    head = len(end)
    for i in range(len(y)):
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            y[np.uintp(indices[k])] += data[np.uintp(source[k])]
        pivot = y[i] + shift
        y[i] = 0.0
        for k in range(np.uintp(row_start[i]), np.uintp(row_start[i + 1])):
            j = columns[k]
            value, last = y[j], np.uintp(end[j])
            y[j] = 0.0
            for q in range(np.uintp(start[j]), last):
                y[rows[q]] -= values[q] * value
            values[last] = ratio = value * inverse[j]
            pivot -= ratio * value
            end[j] += 1
        if i < head:
            inverse[i], end[i] = 1.0 / pivot, start[i]
        else:
            for c in range(head, i):
                tail[i - head, c - head], y[c] = y[c], 0.0
            tail[i - head, i - head] = pivot
        if not 0.0 < 1.0 / pivot < np.inf:
            return False
    return True


@kernel
def forward(ldl: Factor, y: Array) -> None:
    """Overwrite y with L⁻¹y."""
    start, rows, values, inverse = ldl
    for j in range(len(inverse)):
        value = y[j]
        for q in range(np.uintp(start[j]), np.uintp(start[j + 1])):
            y[rows[q]] -= values[q] * value


@kernel
def backward(ldl: Factor, y: Array) -> None:
    """Overwrite y with L⁻ᵀD⁻¹y, where the tail of y is already solved for."""
    start, rows, values, inverse = ldl
    for back in range(len(inverse)):
        j = len(inverse) - 1 - back
        total = 0.0
        for q in range(np.uintp(start[j]), np.uintp(start[j + 1])):
            total = plus(total, values[q] * y[rows[q]])
        y[j] = y[j] * inverse[j] - total
