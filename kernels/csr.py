"""Products with a matrix in compressed sparse row form."""

import numpy as np

from .jit import Array, kernel

Csr = tuple[Array, Array, Array]  # indptr, indices, data


@kernel
def multiply(lo: int, hi: int, matrix: Csr, v: Array, out: Array) -> tuple[float, float]:
    """Set rows lo to hi of out = A v."""
    indptr, indices, data = matrix
    for i in range(np.uintp(lo), np.uintp(hi)):  # unsigned indices need no wrap-around test
        total = 0.0
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            total += data[k] * v[np.uintp(indices[k])]
        out[i] = total
    return 0.0, 0.0


@kernel
def _noise(i: int) -> tuple[float, float]:
    """Two numbers in (-1, 1) that look random and depend on i alone."""
    bits = np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int32(bits >> np.uint64(32)) / 2.0**31, np.int32(bits >> np.uint64(8)) / 2.0**31


@kernel
def skew(lo: int, hi: int, matrix: Csr) -> tuple[float, float]:
    """Return uᵀAv - vᵀAu for fixed random u and v, and the sum of the sizes of its terms."""
    indptr, indices, data = matrix
    total = size = 0.0
    for i in range(lo, hi):
        ui, vi = _noise(i)
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            uj, vj = _noise(indices[k] + 0)
            total += data[k] * (ui * vj - vi * uj)
            size += abs(data[k])
    return total, size
