"""Chooses how to factor JᵀJ for a sparse J, and keeps the analysis while its pattern stays."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.status import Halt, Status
from ..._linalg.cholesky.symbolic import DENSE_ROW_FACTOR
from ...kernels.jit import Array
from .iterative import LEAST_SHIFT
from .normal import NormalFactor, normal_factor
from .schur import SchurFactor

SHIFT_GROWTH = 100  # where rounding leaves no factor; conjugate gradients make up for the excess
MOST_DENSE_ROWS = 100  # each that the factor leaves out costs an iteration in every solve
# The dense Schur complement is used while it costs at most this many times as much as forming it.
# A sparse factor would spend about as much on JᵀJ and its analysis.
DENSE_COST_RATIO = 10
# A factor may cost the flops of this many iterations of conjugate gradients. Without one, an
# ill-conditioned problem takes thousands, in each of several solves.
MOST_ITERATIONS = 10_000


class SparseInverse:
    """An `Inverse`. If no factor is affordable, it is the identity, since J has scaled columns."""

    def __init__(self, max_memory: float):
        self._max_memory = max_memory
        self._pattern: tuple[Array, Array] | None = None
        self._factor: SchurFactor | NormalFactor | None = None
        self._kept: Array | None = None  # the entries outside dense rows, if there are such rows

    def _analyse(self, J: Any) -> None:
        pattern = J.indptr, J.indices
        if self._pattern is None or not all(map(np.array_equal, pattern, self._pattern)):
            self._factor = None  # let go of the old one first
            self._factor, self._pattern = self._choose(self._without_dense_rows(J)), pattern

    def has_blocks(self, J: Any) -> bool:
        self._analyse(J)
        return isinstance(self._factor, SchurFactor)

    def prepare(self, J: Any, factors: Array, shift: float) -> bool:
        self._analyse(J)
        if self._factor is None:
            return False
        data = factors.take(J.indices)
        data *= J.data
        data, used = data if self._kept is None else data[self._kept], max(shift, LEAST_SHIFT)
        while not self._factor.factor(data, used):
            if not (used := used * SHIFT_GROWTH) < math.inf:
                raise Halt(Status.STALLED, "The Jacobian is too large to be squared.")
        return used == shift and self._kept is None

    def apply(self, v: Array) -> Array:
        return self._factor.solve(v) if self._factor else v

    def _without_dense_rows(self, J: Any) -> sp.csr_array:
        """Return a pattern of ones, without the few rows that would fill JᵀJ."""
        lengths, indices, self._kept = np.diff(J.indptr), J.indices, None
        is_dense = lengths > DENSE_ROW_FACTOR * math.sqrt(J.shape[1])
        if 0 < np.count_nonzero(is_dense) <= MOST_DENSE_ROWS:
            self._kept = (~is_dense).repeat(lengths)
            lengths, indices = lengths[~is_dense], indices[self._kept]
        indptr = np.append(0, lengths.cumsum()).astype(indices.dtype)
        ones = np.ones(indices.size, np.float32)
        return sp.csr_array((ones, indices, indptr), (lengths.size, J.shape[1]))

    def _choose(self, pattern: sp.csr_array) -> SchurFactor | NormalFactor | None:
        max_flops = MOST_ITERATIONS * (4.0 * pattern.nnz + 10 * pattern.shape[1])
        blocks = SchurFactor(pattern)
        has_blocks = (
            blocks.nbytes <= self._max_memory
            and blocks.elimination_flops + blocks.dense_flops <= max_flops
        )
        forming = blocks.elimination_flops + float((np.diff(pattern.indptr) ** 2.0).sum())
        if has_blocks and blocks.dense_flops <= DENSE_COST_RATIO * forming:
            return blocks
        return normal_factor(pattern, self._max_memory, max_flops) or (
            blocks if has_blocks else None
        )
