"""What every factorisation offers, and the choice among them."""

import math
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from ...kernels import banded
from ...kernels.jit import Array
from .band import Banded
from .cholmod import Cholmod
from .sparse import Sparse
from .symbolic import symbolic

# A band with at most this many stored numbers for each entry is used without reordering. Heuristic:
# a sparse factor takes twice the bytes for each entry, has some fill, and needs an analysis.
MAX_BAND_FILL = 3


class Cholesky(Protocol):
    """The factor of any matrix with one pattern. Only the upper triangle is read."""

    name: str  # "banded", "sparse" or "cholmod"
    nbytes: int  # of the factor and its work space
    flops: float  # of one call to `factor`

    def factor(self, data: Array, shift: float) -> bool:
        """Factor A + shift I, given A's CSR values. Return whether it is positive definite."""

    def solve(self, b: Array) -> Array:
        """Return a new array with the solution, after `factor` has returned True."""


def analyse(matrix: csr_array, max_memory: float, max_flops: float = math.inf) -> Cholesky | None:
    """Prepare to factor matrices with this pattern, or return None if that would pass a limit."""
    n = matrix.shape[0]
    index = np.int32 if max(n, matrix.nnz) < 2**31 else np.int64
    indptr, indices = matrix.indptr.astype(index), matrix.indices[: matrix.nnz].astype(index)
    band = Banded(indptr, indices, banded.width(indptr, indices))
    band_fits = band.nbytes <= max_memory and band.flops <= max_flops
    triangle_entries = (len(indices) + n) / 2
    if band_fits and band.entries <= MAX_BAND_FILL * triangle_entries:
        return band
    pattern = symbolic(indptr, indices, max_memory / 8, max_flops)
    if pattern is not None:
        sparse_fits = Sparse.size(pattern) <= max_memory
        prefers_cholmod = not sparse_fits or Cholmod.cost(pattern) < pattern.cost
        if prefers_cholmod and Cholmod.size(pattern) <= max_memory and Cholmod.available():
            return Cholmod(pattern)
        if sparse_fits:
            return Sparse(pattern)
    return band if band_fits else None
