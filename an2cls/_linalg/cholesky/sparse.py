"""The general sparse factor that needs no other library."""

import numpy as np
from scipy.linalg import blas, lapack

from ...kernels import cholesky
from ...kernels.jit import Array
from .symbolic import Symbolic


class Sparse:
    """A `Cholesky` in a fill-reducing order. LAPACK factors the last, nearly full columns."""

    name = "sparse"

    @staticmethod
    def size(pattern: Symbolic) -> int:
        n, head = len(pattern.order), pattern.head
        entries = int(pattern.counts[:head].sum()) + len(pattern.indices)
        return 16 * entries + 8 * (n - head) ** 2 + 64 * n

    def __init__(self, pattern: Symbolic):
        n, head = len(pattern.order), pattern.head
        self.nbytes, self.flops = self.size(pattern), pattern.flops
        self._order, self._place = pattern.order, pattern.place
        self._matrix = pattern.indptr, pattern.indices, pattern.source
        start = np.zeros(head + 1, np.intp)
        np.cumsum(pattern.counts[:head], out=start[1:])
        rows, end, seen = np.empty(start[-1], np.uint32), start[:-1].copy(), np.empty(n, np.intp)
        by_row = np.zeros(n + 1, np.intp), np.empty_like(rows)
        cholesky.structure(*self._matrix[:2], pattern.parent, seen, end, rows, by_row)
        self._ldl = start, rows, np.empty(len(rows)), np.empty(head)
        self._tail = np.zeros((n - head, n - head))
        self._work = by_row, self._tail, end, np.zeros(n)

    def factor(self, data: Array, shift: float) -> bool:
        matrix = (*self._matrix, data if data.flags.carray else data.copy())
        if not cholesky.factor(matrix, float(shift), self._ldl, *self._work):
            return False
        if not self._tail.size:
            return True
        _, info = lapack.dpotrf(self._tail.T, clean=False, overwrite_a=True)
        return info == 0 and bool(np.isfinite(self._tail.diagonal()).all())

    def solve(self, b: Array) -> Array:
        y = b.take(self._order)
        cholesky.forward(self._ldl, y)
        if size := len(self._tail):
            y[-size:] = blas.dtrsv(self._tail.T, blas.dtrsv(self._tail.T, y[-size:], trans=True))
        cholesky.backward(self._ldl, y)
        return y.take(self._place)
