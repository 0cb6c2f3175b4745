"""The general sparse factor that needs no other library."""

import numpy as np

from ..kernels import cholesky
from ..kernels.jit import Array
from .symbolic import Symbolic


class Sparse:
    """A `Cholesky` in a fill-reducing order."""

    name = "sparse"

    @staticmethod
    def size(pattern: Symbolic) -> int:
        return 16 * (pattern.entries + len(pattern.indices)) + 64 * len(pattern.order)

    def __init__(self, pattern: Symbolic):
        n, entries = len(pattern.order), pattern.entries
        self.nbytes, self.flops = self.size(pattern), pattern.flops
        self._order, self._matrix = pattern.order, (pattern.indptr, pattern.indices, pattern.source)
        start, rows = np.zeros(n + 1, np.intp), np.empty(entries, np.uint32)
        np.cumsum(pattern.counts, out=start[1:])
        self._end, self._zeros = start[:-1].copy(), np.zeros(n)
        self._by_row = np.zeros(n + 1, np.intp), np.empty(entries, np.uint32)
        cholesky.structure(*self._matrix[:2], pattern.tree, self._end, rows, self._by_row)
        self._ldl = start, rows, np.empty(entries), np.empty(n)

    def factor(self, data: Array, shift: float) -> bool:
        matrix = (*self._matrix, data if data.flags.carray else data.copy())
        return cholesky.factor(
            matrix, float(shift), self._ldl, self._by_row, self._end, self._zeros
        )

    def solve(self, b: Array) -> Array:
        x = np.empty(len(b))
        cholesky.solve(self._ldl, self._order, b if b.flags.carray else b.copy(), x.copy(), x)
        return x
