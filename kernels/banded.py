"""The LDLᵀ factorisation of a symmetric band matrix.

band[i, k] holds the entry (i, i + k), as in LAPACK's lower band storage.
"""

import numpy as np

from .jit import Array, kernel


@kernel
def width(indptr: Array, indices: Array) -> int:
    """Return the upper bandwidth: the largest j - i among the entries (i, j), or zero."""
    bandwidth = 0
    for i in range(len(indptr) - 1):
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            if indices[k] - i > bandwidth:
                bandwidth = indices[k] - i
    return bandwidth


@kernel
def load(indptr: Array, indices: Array, data: Array, shift: float, band: Array) -> None:
    """Add the upper triangle of A + shift I to `band`."""
    for i in range(np.uintp(len(band))):
        band[i, 0] += shift
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            j = np.uintp(indices[k])
            if j >= i:
                band[i, j - i] += data[k]


@kernel
def factor(band: Array, n: int) -> bool:
    """Overwrite the first n rows with 1/D and L. Return whether the matrix is positive definite.

    One row of padding for each off-diagonal must follow them, so that the loops need no end case.
    """
    one, columns = np.uintp(1), np.uintp(band.shape[1])
    for i in range(np.uintp(n)):
        pivot = band[i, 0]
        inverse = 1.0 / pivot
        if not 0.0 < inverse < np.inf:
            return False
        band[i, 0] = inverse
        for j in range(one, columns):
            multiplier = band[i, j] * inverse
            for k in range(j, columns):
                band[i + j, k - j] -= multiplier * band[i, k]
            band[i, j] = multiplier
    return True


@kernel
def solve(band: Array, n: int, x: Array) -> None:
    """Overwrite x, which is padded with zeros like `band`, with the solution."""
    one, columns = np.uintp(1), np.uintp(band.shape[1])
    for i in range(np.uintp(n)):
        value = x[i]
        for j in range(one, columns):
            x[i + j] -= band[i, j] * value
    for step in range(n):
        row = np.uintp(n - 1 - step)
        value = x[row] * band[row, 0]
        for j in range(one, columns):
            # x[row + 1] was computed last, so using it last lets successive rows overlap in the
            # processor.
            value -= band[row, columns - j] * x[row + columns - j]
        x[row] = value
