"""Sparse LDLᵀ, a row of L at a time.

Row i of the matrix's lower triangle has the columns indices[indptr[i]:indptr[i + 1]]. Column j of
L has the rows rows[start[j]:start[j + 1]], below the diagonal and ascending.
"""

import numpy as np

from .jit import Array, kernel, plus


@kernel
def count(indptr: Array, indices: Array, work: Array, counts: Array, limit: float) -> bool:
    """Add L's column counts to `counts`, unless their sum passes `limit`.

    `work` is 2 by n and holds -1. Its first row becomes the elimination tree.
    """
    parent, seen = work[0], work[1]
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
def factor(
    matrix: tuple[Array, Array, Array, Array],
    shift: float,
    ldl: tuple[Array, Array, Array, Array],
    by_row: tuple[Array, Array],
    end: Array,
    y: Array,
) -> bool:
    """Fill the values of L and 1/D. `y` holds zeros before and after, and `end` is work space."""
    indptr, indices, source, data = matrix
    start, rows, values, inverse = ldl
    row_start, columns = by_row
    for i in range(len(y)):
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            y[np.uintp(indices[k])] += data[np.uintp(source[k])]
        pivot = y[i] + shift
        y[i] = 0.0
        end[i] = start[i]
        for k in range(np.uintp(row_start[i]), np.uintp(row_start[i + 1])):
            j = columns[k]
            value, last = y[j], np.uintp(end[j])
            y[j] = 0.0
            for q in range(np.uintp(start[j]), last):
                y[rows[q]] -= values[q] * value
            values[last] = ratio = value * inverse[j]
            pivot -= ratio * value
            end[j] += 1
        inverse[i] = 1.0 / pivot
        if not 0.0 < inverse[i] < np.inf:
            return False
    return True


@kernel
def structure(
    indptr: Array, indices: Array, work: Array, end: Array, rows: Array, by_row: tuple[Array, Array]
) -> None:
    """Fill L's pattern by columns and by rows. `end` enters as `start`, `work` is from `count`."""
    parent, seen = work[0], work[1]
    row_start, columns = by_row
    top = 0
    for i in range(len(parent)):
        seen[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            while seen[j] != i:
                seen[j] = i
                rows[end[j]] = i
                end[j] += 1
                top += 1
                j = parent[j]
        row_start[i + 1] = top
    for back in range(len(parent)):  # transpose, filling each row from its end
        j = len(parent) - 1 - back
        seen[j] = row_start[j + 1]
        for k in range(end[j - 1] if j else 0, end[j]):
            seen[rows[k]] -= 1
            columns[seen[rows[k]]] = j


@kernel
def solve(
    ldl: tuple[Array, Array, Array, Array], order: Array, b: Array, y: Array, x: Array
) -> None:
    """Solve in the matrix's own numbering. `y` is work space."""
    start, rows, values, inverse = ldl
    n = len(y)
    for j in range(n):
        y[j] = b[np.uintp(order[j])]
    for j in range(n):
        value = y[j]
        for q in range(np.uintp(start[j]), np.uintp(start[j + 1])):
            y[rows[q]] -= values[q] * value
    for back in range(n):
        j = n - 1 - back
        total = 0.0
        for q in range(np.uintp(start[j]), np.uintp(start[j + 1])):
            total = plus(total, values[q] * y[rows[q]])
        x[np.uintp(order[j])] = y[j] = y[j] * inverse[j] - total
