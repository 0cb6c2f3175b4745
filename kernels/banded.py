"""LDLᵀ of a band matrix, where band[i, k] is the entry (i, i + k), as in LAPACK's lower form."""

import numpy as np

from .jit import Array, kernel


@kernel
def width(indptr: Array, indices: Array) -> int:
    """Return the largest j - i among the entries (i, j), or zero."""
    widest = 0
    for i in range(len(indptr) - 1):
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            if indices[k] - i > widest:
                widest = indices[k] - i
    return widest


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
    """Overwrite n rows with 1/D and L. Rows of padding follow them, one for each off-diagonal."""
    one, columns = np.uintp(1), np.uintp(band.shape[1])
    for i in range(np.uintp(n)):
        pivot = band[i, 0]
        inverse = 1.0 / pivot
        if not 0.0 < inverse < np.inf:
            return False
        band[i, 0] = inverse
        for j in range(one, columns):
            ratio = band[i, j] * inverse
            for k in range(j, columns):
                band[i + j, k - j] -= ratio * band[i, k]
            band[i, j] = ratio
    return True


@kernel
def solve(band: Array, n: int, x: Array) -> None:
    """Overwrite x, which is padded with zeros like `band`, with the solution."""
    one, columns = np.uintp(1), np.uintp(band.shape[1])
    for i in range(np.uintp(n)):
        value = x[i]
        for j in range(one, columns):
            x[i + j] -= band[i, j] * value
    for back in range(n):
        row = np.uintp(n - 1 - back)
        value = x[row] * band[row, 0]
        for j in range(one, columns):
            value -= band[row, columns - j] * x[row + columns - j]  # the newest unknown comes last
        x[row] = value
