"""Substitutions and Gauss-Seidel sweeps with rows lo to hi of a sparse unit triangular I + L.

On a mesh most rows depend on the one before, and passing that value through memory would take most
of the time. So the subdiagonal is stored apart, and the value stays in a register.
"""

import numpy as np

from .csr import Csr
from .jit import Array, kernel

Rows = tuple[
    Array, Array, Array, Array
]  # indptr, indices and data of the rest, and the subdiagonal


@kernel
def gather(lo: int, hi: int, first: int, last: int, matrix: Csr, scale: Array, out: Rows) -> int:
    """Copy to L the entries (i, j) of diag(scale) A diag(scale) with first ≤ j < i or j ≥ last.

    Return the number of entries off the subdiagonal. `out` needs room for one more, and its
    subdiagonal must hold zeros.
    """
    (indptr, indices, data), (starts, columns, values, subdiagonal) = matrix, out
    count = np.uintp(0)
    for i in range(lo, hi):
        starts[i - lo], factor, before = count, scale[i], max(i - 1, lo)
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            j = np.intp(indices[k])
            value = factor * data[k] * scale[np.uintp(j)]
            columns[count], values[count] = j, value
            count += np.uintp(((first <= j) & (j < before)) | (j >= last))
            if j == i - 1 and i > lo:
                subdiagonal[i - lo] = value
    starts[hi - lo] = count
    return int(np.intp(count))


@kernel
def presmooth(lo: int, lower: Rows, b: Array, x: Array, residual: Array) -> None:
    """Sweep forward from zero: set x = (I + L)⁻¹ b, and residual = b - (I + L + Lᵀ)x = -Lᵀx."""
    indptr, indices, data, subdiagonal = lower
    one, before, value = np.uintp(1), np.uintp(lo), 0.0
    for m in range(np.uintp(subdiagonal.size)):
        i, first, last = np.uintp(lo) + m, np.uintp(indptr[m]), np.uintp(indptr[m + one])
        total, k = b[i], first
        while k < last:
            total -= data[k] * x[np.uintp(indices[k])]
            k += one
        x[i] = value = total - subdiagonal[m] * value
        residual[before] = -subdiagonal[m] * value
        before, k = i, first
        while k < last:
            residual[np.uintp(indices[k])] -= data[k] * value
            k += one
    residual[before] = 0.0


@kernel
def postsmooth(lo: int, lower: Rows, b: Array, x: Array) -> None:
    """Sweep backward: replace x by (I + L)⁻ᵀ (b - Lx), and overwrite b."""
    indptr, indices, data, subdiagonal = lower
    one, from_next_row = np.uintp(1), 0.0
    for step in range(subdiagonal.size):
        m = np.uintp(subdiagonal.size - 1 - step)
        i, first, last = np.uintp(lo) + m, np.uintp(indptr[m]), np.uintp(indptr[m + one])
        total, k = subdiagonal[m] * x[i - min(m, one)], first
        while k < last:
            total += data[k] * x[np.uintp(indices[k])]
            k += one
        x[i] = value = b[i] - total - from_next_row
        from_next_row, k = subdiagonal[m] * value, first
        while k < last:
            b[np.uintp(indices[k])] -= data[k] * value
            k += one


@kernel
def solve(lower: Rows, scale: Array, b: Array, x: Array) -> None:
    """Set x = S (I + L)⁻ᵀ (I + L)⁻¹ S b for S = diag(scale), given all the rows of L."""
    indptr, indices, data, subdiagonal = lower
    one, value = np.uintp(1), 0.0
    for row in range(x.size):
        i = np.uintp(row)
        total, k, last = scale[i] * b[i], np.uintp(indptr[i]), np.uintp(indptr[i + one])
        while k < last:
            total -= data[k] * x[np.uintp(indices[k])]
            k += one
        x[i] = value = total - subdiagonal[i] * value
    from_next_row = 0.0
    for step in range(x.size):
        i = np.uintp(x.size - 1 - step)
        value, k, last = x[i] - from_next_row, np.uintp(indptr[i]), np.uintp(indptr[i + one])
        x[i], from_next_row = scale[i] * value, subdiagonal[i] * value
        while k < last:
            x[np.uintp(indices[k])] -= data[k] * value
            k += one
