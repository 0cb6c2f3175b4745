"""Incomplete Cholesky without fill: its starting diagonal, the factorisation and the solves.

`lower` is a strictly lower triangle L with sorted rows, and `inverse` holds 1/D for a diagonal D.
"""

import numpy as np

from .csr import Csr
from .jit import Array, kernel

LEAST_PIVOT = 1e-12  # of a matrix with a diagonal near one
SEARCH = 16  # the operations of one search in a row


@kernel
def raise_diagonal(matrix: Csr, size: Array, out: Array) -> None:
    """Given size[i] = |hᵢᵢ|, set out ≥ size such that every hᵢⱼ² ≤ out[i] out[j]."""
    indptr, indices, data = matrix
    for i in range(size.size):
        least = size[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            entry, other = abs(data[k]), size[np.uintp(indices[k])]
            needed = entry * (entry / other) if entry < other else entry
            if needed > least:
                least = needed
        out[i] = least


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
    """Fill in that triangle, from a matrix with sorted rows."""
    (indptr, indices, data), (starts, columns, values) = matrix, lower
    for i in range(starts.size - 1):
        gap = np.uintp(indptr[i] - starts[i])
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            columns[k], values[k] = indices[k + gap], data[k + gap]


@kernel
def factorise(matrix: Csr, diagonal: float, values: Array, inverse: Array, row: Array) -> float:
    """Match (D + L) D⁻¹ (D + L)ᵀ, on its pattern, to a matrix with a constant diagonal.

    `matrix` is the strictly lower triangle, `values` receives L, and `row` is zeroed workspace.
    Return the number of operations, negated if a pivot was not safely positive.
    """
    indptr, indices, data = matrix
    work = 1.0
    for i in range(inverse.size):
        first, last, pivot = indptr[i], indptr[i + 1], diagonal
        for k in range(first, last):
            j, total = indices[k], data[k]
            lo, hi = indptr[j], indptr[j + 1]
            if hi - lo <= SEARCH * (k - first + 1):
                work += 1 + hi - lo
                for m in range(np.uintp(lo), np.uintp(hi)):
                    total -= values[m] * row[np.uintp(indices[m])]
            else:  # row j is far the longer: search it, or one dense row would cost n²
                work += SEARCH * (k - first + 1)
                for m in range(first, k):
                    at, top = lo, hi - 1
                    while at < top:
                        middle = (at + top) // 2
                        if indices[middle] < indices[m]:
                            at = middle + 1
                        else:
                            top = middle
                    if indices[at] == indices[m]:
                        total -= values[at] * row[indices[m]]
            values[k], row[j] = total, total * inverse[j]
            pivot -= total * row[j]
        if not pivot > LEAST_PIVOT:
            return -work
        inverse[i] = 1 / pivot
        for k in range(first, last):
            row[indices[k]] = 0.0
    return work


@kernel
def forward(lower: Csr, inverse: Array, b: Array, x: Array) -> None:
    """Set x = (D + L)⁻¹ b."""
    indptr, indices, data = lower
    for i in range(np.uintp(x.size)):
        total = b[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            total -= data[k] * x[np.uintp(indices[k])]
        x[i] = total * inverse[i]


@kernel
def backward(lower: Csr, inverse: Array, x: Array) -> None:
    """Replace x by (D + L)⁻ᵀ x."""
    indptr, indices, data = lower
    for step in range(x.size):
        i = np.uintp(x.size - 1 - step)
        x[i] = value = x[i] * inverse[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            x[np.uintp(indices[k])] -= data[k] * value
