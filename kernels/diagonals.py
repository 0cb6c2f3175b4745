"""Products with a sparse matrix that has few diagonals, as a stencil on a grid does.

Held by diagonals, it needs no indices and its product vectorises. The terms of a row are added in
the order of `csr.multiply`, so the two give the same bits.
"""

import numpy as np

from .csr import Csr
from .jit import Array, kernel

Diagonals = tuple[Array, Array]  # offsets, and values[d, i] = A[i, i + offsets[d]]
NONE: Diagonals = np.empty(0, np.intp), np.empty((0, 0))
PIECE = 1024  # rows at a time, which stay in the first cache


@kernel
def gather(lo: int, hi: int, matrix: Csr, diagonals: Diagonals) -> tuple[float, float]:
    """Copy rows lo to hi of A to its diagonals. Return 1 if a row does not follow `offsets`."""
    (indptr, indices, data), (offsets, values) = matrix, diagonals
    one = np.uintp(1)  # unsigned indices need no wrap-around test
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
    for start in range(lo, hi, PIECE):
        end = min(start + PIECE, hi)
        piece = out[start:end]
        for i in range(piece.size):
            piece[i] = 0.0
        for d in range(offsets.size):
            offset = offsets[d]
            first, last = max(start, -offset), min(end, v.size - offset)
            if first < last:
                piece, entries = out[first:last], values[d][first:last]
                shifted = v[first + offset : last + offset]
                for i in range(piece.size):
                    piece[i] += entries[i] * shifted[i]
    return 0.0, 0.0
