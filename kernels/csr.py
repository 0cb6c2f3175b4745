"""Products with a matrix in compressed sparse row form."""

import numpy as np

from .jit import Array, kernel

Csr = tuple[Array, Array, Array]  # indptr, indices, data


@kernel
def multiply(lo: int, hi: int, matrix: Csr, v: Array, out: Array) -> tuple[float, float]:
    """Set rows lo to hi of out = A v."""
    indptr, indices, data = matrix
    for i in range(np.uintp(lo), np.uintp(hi)):
        total = 0.0
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            total += data[k] * v[np.uintp(indices[k])]
        out[i] = total
    return 0.0, 0.0


@kernel
def _pseudorandom_pair(i: int) -> tuple[float, float]:
    """Return two pseudorandom numbers in [-1, 1) that depend only on i."""
    # The multipliers are those of the SplitMix64 generator. Each shift mixes high bits into low
    # ones.
    bits = np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int32(bits >> np.uint64(32)) / 2.0**31, np.int32(bits >> np.uint64(8)) / 2.0**31


@kernel
def skew(lo: int, hi: int, matrix: Csr) -> tuple[float, float]:
    """Test symmetry: return uᵀAv - vᵀAu for fixed pseudorandom u and v, and Σ|aᵢⱼ| as its scale."""
    indptr, indices, data = matrix
    total = abs_sum = 0.0
    for i in range(lo, hi):
        ui, vi = _pseudorandom_pair(i)
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            uj, vj = _pseudorandom_pair(indices[k] + 0)
            total += data[k] * (ui * vj - vi * uj)
            abs_sum += abs(data[k])
    return total, abs_sum
