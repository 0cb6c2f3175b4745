"""The Cholesky factor of JᵀJ, where most columns form small blocks that share no row.

The points of a bundle adjustment are such blocks. They are eliminated first, straight from J, and
LAPACK factors the Schur complement on the other columns as a dense matrix.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..._linalg.cholesky.symbolic import LAPACK_SPEED
from ...kernels import schur
from ...kernels.jit import Array

LARGEST_BLOCK = 16  # columns; it covers a point, a pose or a camera, and keeps each block cheap


class SchurFactor:
    """The blocks of a pattern. It allocates their factors when it first computes them."""

    def __init__(self, pattern: sp.csr_array):
        (m, n), by_column = pattern.shape, pattern.tocsc()
        self._rows = pattern.indptr, pattern.indices
        block_of_column, block_of_row = np.full(n, -1), np.full(m, -1)
        shortest_first = np.argsort(np.diff(by_column.indptr), kind="stable")
        sizes = np.zeros(n, np.intp)
        lines = by_column.indptr, by_column.indices
        count = schur.find_blocks(
            lines, shortest_first, LARGEST_BLOCK, block_of_column, block_of_row, sizes
        )
        sizes = sizes[:count]
        # Columns and rows are sorted by block, and those of no block come last.
        block_of_column[block_of_column < 0] = block_of_row[block_of_row < 0] = count
        self._order = np.argsort(block_of_column, kind="stable")
        self._place = np.argsort(self._order)
        row_order = np.argsort(block_of_row, kind="stable")
        row_starts = _starts(np.bincount(block_of_row, minlength=count + 1))
        self._blocks = _starts(sizes), row_starts, row_order, self._place

        coupled_starts, coupled = np.zeros(count + 1, np.intp), np.empty(pattern.nnz, np.intp)
        schur.find_coupled(self._rows, self._blocks, np.full(n, -1), coupled_starts, coupled)
        widths = np.diff(coupled_starts)
        value_starts = _starts(sizes * (sizes + widths))
        self._layout = coupled_starts, coupled[: coupled_starts[-1]].copy(), value_starts
        self._remaining = remaining = n - int(sizes.sum())
        self.elimination_flops = float((sizes * (sizes + widths + 0.0) ** 2).sum())
        self.dense_flops = remaining**3 / 3 / LAPACK_SPEED
        self.nbytes = 8 * (remaining**2 + int(value_starts[-1] + coupled_starts[-1]) + m + 3 * n)
        self._values = self._complement = np.zeros((0, 0))

    def factor(self, data: Array, shift: float) -> bool:
        """Factor JᵀJ + shift·I, given the values of J. Return whether it is positive definite."""
        n, remaining = self._order.size, self._remaining
        if not self._values.size:
            self._values = np.empty(self._layout[2][-1])
            self._complement = np.empty((remaining, remaining))
        self._values.fill(0.0)
        self._complement.fill(0.0)
        np.fill_diagonal(self._complement, shift)
        schur.add_remaining(self._rows, data, self._place, self._complement)
        factors, work = (self._values, self._complement), (np.empty(n, np.intp), np.empty(n))
        if not schur.eliminate(self._rows, data, shift, self._blocks, self._layout, factors, work):
            return False
        if not remaining:
            return True
        _, info = lapack.dpotrf(self._complement.T, lower=1, clean=0, overwrite_a=1)
        return info == 0 and bool(np.isfinite(self._complement.diagonal()).all())

    def solve(self, v: Array) -> Array:
        y, starts = v.take(self._order), self._blocks[0]
        schur.forward(starts, self._layout, self._values, y)
        if self._remaining:
            y[starts[-1] :] = lapack.dpotrs(self._complement.T, y[starts[-1] :], lower=1)[0]
        schur.backward(starts, self._layout, self._values, y)
        return y.take(self._place)


def _starts(counts: Array) -> Array:
    return np.append(0, counts.cumsum())
