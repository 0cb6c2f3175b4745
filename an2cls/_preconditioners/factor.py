"""A complete Cholesky factor of the Hessian at one point, which serves at the next ones too."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Apply
from ..kernels.jit import Array
from .entries import Reused, arrays

if TYPE_CHECKING:
    from .._linalg.cholesky.choice import Cholesky

SHIFTS = 0.0, 1e-10, 1e-6, 1e-4, 1e-2, 1.0, 1e2  # of the diagonal, until there is a factor
SPEED = 8  # operations of a factorisation, in the time that a solve takes for a byte of the factor


class Factor(Reused):
    name = "factor"
    _cholesky: "Cholesky | None" = None
    _pattern: tuple[Array, ...] = ()

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        from .._linalg.cholesky.choice import analyse  # most solves need none of its kernels

        indptr, indices, data = arrays(matrix)
        if not (self._pattern and all(map(np.array_equal, self._pattern, (indptr, indices)))):
            self._cholesky = None  # let go of the old one first
            self._cholesky, self._pattern = analyse(matrix, self.max_memory), (indptr, indices)
        if (cholesky := self._cholesky) is None:
            return None
        scale = 1 / np.sqrt(diagonal)
        scaled = data * scale[indices] * scale.repeat(np.diff(indptr))
        for tries, shift in enumerate(SHIFTS, 1):
            if cholesky.factor(scaled, shift):
                self.nbytes = cholesky.nbytes
                cost = 1 + tries * cholesky.flops / (SPEED * cholesky.nbytes)
                return lambda v: scale * cholesky.solve(scale * v), cost
        return None
