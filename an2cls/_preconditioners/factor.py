"""A complete Cholesky factor of the Hessian at one point, which preconditions the next ones."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Apply
from ..kernels.jit import Array
from .lagged import Lagged
from .matrices import arrays, scaled

if TYPE_CHECKING:
    from .._linalg.cholesky.choice import Cholesky

# Added in turn to the unit diagonal until the factorisation succeeds. Heuristic: the first ones
# cover a singular H, and the wide spacing keeps failed factorisations few.
SHIFTS = 0.0, 1e-10, 1e-6, 1e-4, 1e-2, 1.0, 1e2
# The flops of a factorisation in the time that a solve takes for one byte of the factor. Heuristic:
# solves are bound by memory traffic, and factorisations by arithmetic.
FLOPS_PER_BYTE = 8


class CompleteCholesky(Lagged):
    name = "factor"
    _cholesky: "Cholesky | None" = None
    _pattern: tuple[Array, ...] = ()

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        from .._linalg.cholesky.choice import analyse  # most solves need none of its kernels

        indptr, indices, _ = arrays(matrix)
        same_pattern = self._pattern and all(map(np.array_equal, self._pattern, (indptr, indices)))
        if not same_pattern:
            self._cholesky = None  # free the old one first
            self._cholesky, self._pattern = analyse(matrix, self.max_memory), (indptr, indices)
        if (cholesky := self._cholesky) is None:
            return None
        scale = 1 / np.sqrt(diagonal)
        entries = scaled(self._space, matrix, scale, scale).data
        for tries, shift in enumerate(SHIFTS, 1):
            if cholesky.factor(entries, shift):
                self.nbytes = cholesky.nbytes
                cost = 1 + tries * cholesky.flops / (FLOPS_PER_BYTE * cholesky.nbytes)
                return lambda v: scale * cholesky.solve(scale * v), cost
        return None
