"""The sparse Cholesky factor of JᵀJ, whose pattern is found once."""

import numpy as np
import scipy.sparse as sp

from ..._linalg.cholesky.choice import Cholesky, analyse
from ...kernels import jacobian
from ...kernels.jit import Array

BYTES_PER_ENTRY = 40  # of JᵀJ: its value and index, and the copies that the analysis makes


class NormalFactor:
    def __init__(self, pattern: sp.csr_array, normal: sp.csr_array, cholesky: Cholesky):
        self._normal, self._cholesky = normal, cholesky
        places = np.arange(pattern.nnz, dtype=pattern.indices.dtype)
        by_column = sp.csr_array((places, pattern.indices, pattern.indptr), pattern.shape).tocsc()
        self._rows = pattern.indptr, pattern.indices
        self._columns = by_column.indptr, by_column.indices, by_column.data

    def factor(self, data: Array, shift: float) -> bool:
        """Factor JᵀJ + shift·I, given the values of J. Return whether it is positive definite."""
        normal = self._normal
        product = normal.indptr, normal.indices, normal.data
        jacobian.normal_matrix(self._rows, self._columns, data, product, np.zeros(normal.shape[0]))
        return self._cholesky.factor(normal.data, shift)

    def solve(self, v: Array) -> Array:
        return self._cholesky.solve(v)


def normal_factor(
    pattern: sp.csr_array, max_memory: float, max_flops: float
) -> NormalFactor | None:
    """Prepare for Jacobians with this pattern of ones, or return None if that passes a limit."""
    n, by_column = pattern.shape[1], pattern.tocsc()
    lines = (pattern.indptr, pattern.indices), (by_column.indptr, by_column.indices)
    entries = jacobian.count_normal_entries(*lines, np.full(n, -1), max_memory / BYTES_PER_ENTRY)
    if (memory := max_memory - BYTES_PER_ENTRY * entries) < 0:
        return None
    normal = sp.csr_array(by_column.T @ pattern + sp.eye_array(n, format="csr"), dtype=float)
    normal.sort_indices()
    cholesky = analyse(normal, memory, max_flops)
    return NormalFactor(pattern, normal, cholesky) if cholesky else None
