"""The up-looking sparse LDLᵀ factorisation, which computes one row of L at a time.

The last columns may be left out. The caller then factorises their Schur complement as a dense
matrix.

Row i of the matrix's lower triangle has the columns indices[indptr[i]:indptr[i + 1]]. Column j of L
has the rows rows[start[j]:start[j + 1]], which are below the diagonal and in ascending order.
"""

import numpy as np

from .jit import Array, kernel, plus

Lower = tuple[Array, Array, Array, Array]  # indptr, indices, where their values are in data, data
Factor = tuple[Array, Array, Array, Array]  # start, rows, the values of L, 1/D
Rows = tuple[Array, Array]  # L's pattern by rows: where each starts, and the columns


@kernel
def count(
    indptr: Array, indices: Array, parent: Array, marker: Array, counts: Array, limit: float
) -> bool:
    """Find the elimination tree and L's column counts. Return False if their sum exceeds `limit`.

    On entry, `parent` holds -1 and `counts` holds zeros. `marker` is workspace.
    """
    total = 0
    for i in range(len(counts)):
        marker[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            # The pattern of row i of L is the union of the tree's paths from each j up to i.
            while marker[j] != i:
                marker[j] = i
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
    indptr: Array,
    indices: Array,
    parent: Array,
    marker: Array,
    end: Array,
    rows: Array,
    by_row: Rows,
) -> None:
    """Compute the pattern of the first len(end) columns of L, by columns and by rows.

    On entry, `end` is a copy of the column pointers. `marker` is workspace.
    """
    row_start, columns = by_row
    nnz = 0
    for i in range(len(parent)):
        marker[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            while j < len(end) and marker[j] != i:
                marker[j] = i
                rows[end[j]] = i
                end[j] += 1
                nnz += 1
                j = parent[j]
        row_start[i + 1] = nnz
    for i in range(len(parent)):
        marker[i] = row_start[i]
    j = 0
    # Transposing the pattern puts the columns of each row in ascending order.
    for k in range(len(rows)):
        while k >= end[j]:
            j += 1
        columns[marker[rows[k]]] = j
        marker[rows[k]] += 1


@kernel
def factor(
    matrix: Lower, shift: float, ldl: Factor, by_row: Rows, schur: Array, end: Array, y: Array
) -> bool:
    """Compute L and 1/D for A + shift·I, and the lower triangle of the Schur complement.

    Return False at the first pivot that is not positive. `y` holds zeros on entry and on return,
    and `end` is workspace.
    """
    indptr, indices, source, data = matrix
    start, rows, values, inverse = ldl
    row_start, columns = by_row
    n_sparse = len(end)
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
            values[last] = multiplier = value * inverse[j]
            pivot -= multiplier * value
            end[j] += 1
        if i < n_sparse:
            inverse[i], end[i] = 1.0 / pivot, start[i]
        else:
            for c in range(n_sparse, i):
                schur[i - n_sparse, c - n_sparse], y[c] = y[c], 0.0
            schur[i - n_sparse, i - n_sparse] = pivot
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
    """Overwrite y with L⁻ᵀD⁻¹y, given that its entries in the dense block are already final."""
    start, rows, values, inverse = ldl
    for step in range(len(inverse)):
        j = len(inverse) - 1 - step
        total = 0.0
        for q in range(np.uintp(start[j]), np.uintp(start[j + 1])):
            total = plus(total, values[q] * y[rows[q]])
        y[j] = y[j] * inverse[j] - total
