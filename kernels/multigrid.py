"""Gauss-Seidel smoothing, grid transfers and strength of connection for algebraic multigrid.

The matrix of a level is D + L + Lᵀ. `lower` is L with sorted rows, and `inverse` holds 1/D. Each
sweep reads L once, for both the triangular solve and the product with the other triangle.
"""

import numpy as np

from .csr import Csr
from .jit import Array, kernel


@kernel
def presmooth(lower: Csr, inverse: Array, b: Array, x: Array, residual: Array) -> None:
    """Pre-smooth with a forward Gauss-Seidel sweep from zero: set x = (D + L)⁻¹ b.

    Also set residual = b - Ax, which equals -Lᵀx.
    """
    indptr, indices, data = lower
    for i in range(np.uintp(x.size)):
        first, last, total = np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)]), b[i]
        for k in range(first, last):
            total -= data[k] * x[np.uintp(indices[k])]
        x[i] = total = total * inverse[i]
        residual[i] = 0.0
        for k in range(first, last):
            residual[np.uintp(indices[k])] -= data[k] * total


@kernel
def postsmooth(lower: Csr, inverse: Array, b: Array, x: Array, work: Array) -> None:
    """Post-smooth with a backward Gauss-Seidel sweep: replace x by (D + L)⁻ᵀ (b - Lx)."""
    indptr, indices, data = lower
    for j in range(x.size):
        work[j] = b[j]
    for step in range(x.size):
        i = np.uintp(x.size - 1 - step)
        first, last, total = np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)]), 0.0
        for k in range(first, last):
            total += data[k] * x[np.uintp(indices[k])]
        x[i] = total = (work[i] - total) * inverse[i]
        for k in range(first, last):
            work[np.uintp(indices[k])] -= data[k] * total


@kernel
def restrict(prolongator: Csr, fine: Array, coarse: Array) -> None:
    """Add Pᵀ·fine to `coarse`."""
    indptr, indices, data = prolongator
    for i in range(np.uintp(fine.size)):
        value = fine[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            coarse[np.uintp(indices[k])] += data[k] * value


@kernel
def prolong(prolongator: Csr, coarse: Array, fine: Array) -> None:
    """Add P·coarse to `fine`."""
    indptr, indices, data = prolongator
    for i in range(np.uintp(fine.size)):
        total = 0.0
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            total += data[k] * coarse[np.uintp(indices[k])]
        fine[i] += total


@kernel
def keep_strong(matrix: Csr, scale: Array, theta: float, cutoff: Array, out: Csr) -> None:
    """Copy the diagonal and the strong connections to `out`. `cutoff` is workspace.

    Entry (i, j) is strong if |aᵢⱼ|·scale[i]·scale[j] exceeds `theta` times the largest such
    off-diagonal value in row i or in row j.
    """
    indptr, indices, data = matrix
    for i in range(scale.size):
        largest = 0.0
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            if indices[k] != i:
                largest = max(largest, abs(data[k]) * scale[np.uintp(indices[k])])
        cutoff[i] = theta * largest * scale[i]
    starts, columns, values = out
    starts[0] = count = 0
    for i in range(scale.size):
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            j = np.uintp(indices[k])
            columns[count], values[count] = j, data[k]
            count += abs(data[k]) * (scale[i] * scale[j]) > min(cutoff[i], cutoff[j])
        starts[i + 1] = count
