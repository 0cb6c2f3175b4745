"""Incomplete Cholesky factorisation without fill, IC(0), and the passes that prepare it."""

import numpy as np

from .csr import Csr
from .jit import Array, kernel

# A smaller pivot counts as a breakdown. The diagonal is scaled to about one, so cancellation has
# left such a pivot with fewer than four correct digits.
MIN_PIVOT = 1e-12
# This is the assumed number of operations in a binary search of one row. It is exact for a row of
# 2¹⁶ entries, and changes little with the length.
SEARCH_COST = 16


@kernel
def raise_diagonal(lo: int, hi: int, matrix: Csr, abs_diagonal: Array, out: Array) -> None:
    """Given abs_diagonal[i] = |hᵢᵢ|, set out ≥ abs_diagonal so that every hᵢⱼ² ≤ out[i] out[j]."""
    indptr, indices, data = matrix
    for i in range(lo, hi):
        raised = abs_diagonal[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            entry, other = abs(data[k]), abs_diagonal[np.uintp(indices[k])]
            needed = entry * (entry / other) if entry < other else entry
            if needed > raised:
                raised = needed
        out[i] = raised


@kernel
def count_lower(matrix: Csr, starts: Array) -> None:
    """Set the row pointers of the strictly lower triangle."""
    indptr, indices, _ = matrix
    starts[0] = count = 0
    for i in range(starts.size - 1):
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            count += indices[k] < i
        starts[i + 1] = count


@kernel
def copy_lower(matrix: Csr, lower: Csr) -> None:
    """Copy the strictly lower triangle of a matrix with sorted rows, after `count_lower`."""
    (indptr, indices, data), (starts, columns, values) = matrix, lower
    for i in range(starts.size - 1):
        offset = np.uintp(indptr[i] - starts[i])
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            columns[k], values[k] = indices[k + offset], data[k + offset]


@kernel
def factorise(matrix: Csr, diagonal: float, values: Array, inverse: Array, row: Array) -> float:
    """Compute L and D so that (D + L) D⁻¹ (D + L)ᵀ equals A on the pattern of A.

    A has the constant diagonal `diagonal` and the strictly lower triangle `matrix`, with sorted
    rows. `values` receives L and `inverse` 1/D, and `row` is workspace that holds zeros. Return the
    number of operations, negated if a pivot was not above MIN_PIVOT.
    """
    indptr, indices, data = matrix
    operations = 1.0
    for i in range(inverse.size):
        first, last, pivot = indptr[i], indptr[i + 1], diagonal
        for k in range(first, last):
            j, total = indices[k], data[k]
            lo, hi = indptr[j], indptr[j + 1]
            if hi - lo <= SEARCH_COST * (k - first + 1):
                operations += 1 + hi - lo
                for m in range(np.uintp(lo), np.uintp(hi)):
                    total -= values[m] * row[np.uintp(indices[m])]
            else:
                # Row j is much longer than row i, so search it. If it were scanned, one dense row
                # would make the factorisation cost O(n²).
                operations += SEARCH_COST * (k - first + 1)
                for m in range(first, k):
                    left, right = lo, hi - 1
                    while left < right:
                        middle = (left + right) // 2
                        if indices[middle] < indices[m]:
                            left = middle + 1
                        else:
                            right = middle
                    if indices[left] == indices[m]:
                        total -= values[left] * row[indices[m]]
            values[k], row[j] = total, total * inverse[j]
            pivot -= total * row[j]
        if not pivot > MIN_PIVOT:
            return -operations
        inverse[i] = 1 / pivot
        for k in range(first, last):
            row[indices[k]] = 0.0
    return operations
