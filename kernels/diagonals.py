"""Products with a sparse matrix in diagonal (DIA) format, which suits a stencil on a grid.

This format needs no column indices, so its product vectorises. The terms of a row are added in the
same order as in `csr.multiply`, so the two give identical results.
"""

import numpy as np

from .csr import Csr
from .jit import Array, kernel

Diagonals = tuple[Array, Array]  # offsets, and values[d, i] = A[i, i + offsets[d]]
NONE: Diagonals = np.empty(0, np.intp), np.empty((0, 0))
# The product takes this many rows at a time. That is 8 KiB of each of its three arrays, which
# together fit a 32 KiB level-1 cache.
TILE_ROWS = 1024


@kernel
def gather(lo: int, hi: int, matrix: Csr, diagonals: Diagonals) -> tuple[float, float]:
    """Convert rows lo to hi of A from CSR to diagonal format.

    The first result is 1 if a row is unsorted or has an entry outside the diagonals in `offsets`.
    """
    (indptr, indices, data), (offsets, values) = matrix, diagonals
    one = np.uintp(1)
    for i in range(np.uintp(lo), np.uintp(hi)):
        k, end = np.uintp(indptr[i]), np.uintp(indptr[i + one])
        for d in range(offsets.size):
            if k < end and indices[k] - np.intp(i) == offsets[d]:
                values[d, i] = data[k]
                k += one
            else:
                values[d, i] = 0.0
        if k < end:
            return 1.0, 0.0
    return 0.0, 0.0


@kernel
def multiply(lo: int, hi: int, diagonals: Diagonals, v: Array, out: Array) -> tuple[float, float]:
    """Set rows lo to hi of out = A v, for a finite v."""
    offsets, values = diagonals
    for start in range(lo, hi, TILE_ROWS):
        end = min(start + TILE_ROWS, hi)
        tile = out[start:end]
        for i in range(tile.size):
            tile[i] = 0.0
        for d in range(offsets.size):
            offset = offsets[d]
            first, last = max(start, -offset), min(end, v.size - offset)
            if first < last:
                tile, entries = out[first:last], values[d][first:last]
                shifted = v[first + offset : last + offset]
                for i in range(tile.size):
                    tile[i] += entries[i] * shifted[i]
    return 0.0, 0.0
