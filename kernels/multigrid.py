"""Grid transfers and strength of connection for algebraic multigrid.

Both transfers read R = Pᵀ. Its rows are several times as long as those of P, so fewer loops end.
"""

import numpy as np

from .csr import Csr
from .jit import Array, kernel


@kernel
def rescale(lo: int, hi: int, scale: Array, v: Array, out: Array) -> None:
    """Set entries lo to hi of out = diag(scale) v."""
    for i in range(np.uintp(lo), np.uintp(hi)):
        out[i] = scale[i] * v[i]


@kernel
def restrict(lo: int, hi: int, restrictor: Csr, fine: Array, coarse: Array) -> None:
    """Set rows lo to hi of coarse = R·fine."""
    indptr, indices, data = restrictor
    one = np.uintp(1)
    for i in range(np.uintp(lo), np.uintp(hi)):
        k, last = np.uintp(indptr[i]), np.uintp(indptr[i + one])
        even = odd = 0.0  # two sums, so that an addition need not wait for the one before
        while k + one < last:
            even += data[k] * fine[np.uintp(indices[k])]
            odd += data[k + one] * fine[np.uintp(indices[k + one])]
            k += one + one
        if k < last:
            even += data[k] * fine[np.uintp(indices[k])]
        coarse[i] = even + odd


@kernel
def prolong(lo: int, hi: int, restrictor: Csr, coarse: Array, fine: Array) -> None:
    """Add the terms lo to hi of Rᵀ·coarse to `fine`."""
    indptr, indices, data = restrictor
    for i in range(np.uintp(lo), np.uintp(hi)):
        value = coarse[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            fine[np.uintp(indices[k])] += data[k] * value


@kernel
def find_cutoffs(lo: int, hi: int, matrix: Csr, scale: Array, theta: float, cutoff: Array) -> None:
    """Set cutoff[i] to `theta` times the largest |aᵢⱼ|·scale[i]·scale[j] with j ≠ i."""
    indptr, indices, data = matrix
    for i in range(lo, hi):
        largest = 0.0
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            size = abs(data[k]) * scale[np.uintp(indices[k])] * (indices[k] != i)
            largest = size if size > largest else largest
        cutoff[i] = theta * largest * scale[i]


@kernel
def mark_strong(
    lo: int, hi: int, matrix: Csr, scale: Array, cutoff: Array, is_strong: Array, counts: Array
) -> None:
    """Mark the diagonal, and each entry that is above the cutoff of its row or of its column.

    Set counts[i] to the number of marks in row i.
    """
    indptr, indices, data = matrix
    for i in range(lo, hi):
        count, own_scale, own_cutoff = 0, scale[i], cutoff[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            j = np.uintp(indices[k])
            size = abs(data[k]) * (own_scale * scale[j])
            is_strong[k] = mark = (size > own_cutoff) | (size > cutoff[j]) | (indices[k] == i)
            count += mark
        counts[i] = count


@kernel
def copy_marked(lo: int, hi: int, matrix: Csr, marks: Array, out: Csr) -> None:
    """Copy the marked entries of rows lo to hi to `out`, whose row pointers are set."""
    (indptr, indices, data), (starts, columns, values) = matrix, out
    for i in range(lo, hi):
        k, place, end = np.uintp(indptr[i]), np.uintp(starts[i]), np.uintp(starts[i + 1])
        while place < end:
            columns[place], values[place] = indices[k], data[k]
            place += np.uintp(marks[k])
            k += np.uintp(1)
