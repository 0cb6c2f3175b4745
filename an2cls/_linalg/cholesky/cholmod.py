"""CHOLMOD's supernodal factor, through CVXOPT (the `cholmod` extra).

Its wheel includes CHOLMOD, whereas scikit-sparse needs a compiler and a matching SuiteSparse.
"""

import numpy as np

from ...kernels.jit import Array
from .symbolic import Symbolic

ALWAYS_LLT = 2  # a value of CHOLMOD's option "supernodal"
# A model of its time, in flops of `Sparse`. These are estimates, which can be checked with
# `python -m asv_benchmarks.cholesky`.
BLOCK_SPEED = 4  # its flops in the time of one of those
COLUMN_COST, ENTRY_COST = 1500, 100  # its overheads


class Cholmod:
    """A `Cholesky` that works on dense blocks of columns."""

    name = "cholmod"

    @staticmethod
    def available() -> bool:
        """Whether CVXOPT is installed and set to LLᵀ: its LDLᵀ accepts an indefinite matrix."""
        try:
            from cvxopt import cholmod
        except ImportError:
            return False
        return bool(cholmod.options.get("supernodal", ALWAYS_LLT) == ALWAYS_LLT)

    @staticmethod
    def cost(pattern: Symbolic) -> float:
        """The time of a factorisation in sparse flops: fast blocks, but overhead for each."""
        return (
            pattern.flops / BLOCK_SPEED
            + COLUMN_COST * len(pattern.order)
            + ENTRY_COST * len(pattern.indices)
        )

    @staticmethod
    def size(pattern: Symbolic) -> int:
        """An estimate: the blocks hold some zeros, and CHOLMOD does not tell how many."""
        blocks = 14 * int(pattern.counts.sum()) + 8 * int(pattern.counts.max()) ** 2
        return blocks + 72 * len(pattern.indices) + 200 * len(pattern.order)

    def __init__(self, pattern: Symbolic):
        from cvxopt import cholmod, matrix, spmatrix

        self._cholmod, self._dense = cholmod, matrix
        self.nbytes, self.flops = self.size(pattern), pattern.flops
        self._order, self._source = pattern.order, pattern.source
        n = len(pattern.order)
        every = np.arange(n)
        rows = np.repeat(every, np.diff(pattern.indptr))
        keys = np.concatenate([pattern.indices * n + rows, every * (n + 1)])  # by columns
        keys, slots = np.unique(keys, return_inverse=True)
        self._slots, self._diagonal = slots[:-n], slots[-n:]
        self._size = len(keys)
        self._matrix = spmatrix(1.0, matrix(keys % n), matrix(keys // n), (n, n))
        self._factor = cholmod.symbolic(self._matrix, p=matrix(every))

    def factor(self, data: Array, shift: float) -> bool:
        values = np.bincount(self._slots, data[self._source], self._size).astype(float, copy=False)
        with np.errstate(all="ignore"):
            values[self._diagonal] += shift
        if not np.isfinite(values).all() or values[self._diagonal].min() <= 0:
            return False
        self._matrix.V = self._dense(values)
        try:
            self._cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError:
            return False
        return bool(np.isfinite(self._cholmod.diag(self._factor)).all())

    def solve(self, b: Array) -> Array:
        y, x = self._dense(b[self._order]), np.empty(len(b))
        self._cholmod.solve(self._factor, y)
        x[self._order] = np.asarray(y)[:, 0]
        return x
