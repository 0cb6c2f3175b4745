"""A sparse symmetric matrix of known pattern, from a few products."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..kernels import colouring as kernels
from ..kernels.jit import Array

# Each sweep assigns one colour, and the columns left over get one each. The limit bounds the time
# on a nearly full pattern, and is twice what a row of 100 entries is likely to need.
MAX_SWEEPS = 400


def symmetric_pattern(matrix: Any) -> tuple[Array, Array]:
    """Return indptr and indices of A + Aᵀ + I, sorted. A stored zero counts as an entry."""
    if sp.issparse(matrix) and matrix.format == "dia":  # whose conversions drop zeros
        matrix = sp.dia_array((np.ones(matrix.data.shape, bool), matrix.offsets), matrix.shape)
    stored = sp.coo_array(matrix if sp.issparse(matrix) else np.asarray(matrix) != 0)
    n = stored.shape[0]
    if stored.shape != (n, n):
        raise ValueError(f"a sparsity pattern must be square, not of shape {stored.shape}")
    half = sp.csr_array((np.ones(stored.nnz, bool), (stored.row, stored.col)), shape=(n, n))
    whole = half + half.T + sp.csr_array(sp.identity(n, dtype=bool, format="csr"))
    whole.sum_duplicates()
    kind = np.int32 if whole.nnz <= np.iinfo(np.int32).max else np.int64
    return whole.indptr.astype(kind), whole.indices.astype(kind)


def _dense_columns(lengths: Array) -> Array:
    """Return the longest columns, as many as save colours by having one each."""
    longest = np.append(np.sort(lengths)[::-1], 0)
    cost = np.arange(longest.size) + longest  # a row needs a colour for each of its entries
    return np.flatnonzero(lengths > longest[np.argmin(cost)])


def _colours(indptr: Array, indices: Array) -> Array:
    n = indptr.size - 1
    colours, rows = np.full(n, -1, indices.dtype), np.empty(n, np.int8)
    dense = _dense_columns(np.diff(indptr))
    colours[dense] = np.arange(dense.size)
    uncoloured, colour = np.flatnonzero(colours < 0), dense.size
    while uncoloured.size and colour < dense.size + MAX_SWEEPS:
        rows.fill(kernels.EARLIER)
        remaining = kernels.assign_colour(indptr, indices, uncoloured, colour, colours, rows)
        uncoloured = uncoloured[:remaining]
        colour += 1
    colours[uncoloured] = colour + np.arange(uncoloured.size)
    return colours


class Colouring:
    """Groups of columns that share a product, for a pattern from `symmetric_pattern`."""

    def __init__(self, indptr: Array, indices: Array):
        self.indptr, self.indices = indptr, indices
        self._colours = _colours(indptr, indices)
        self._columns = np.argsort(self._colours, kind="stable")
        self._starts = np.append(0, np.cumsum(np.bincount(self._colours)))
        self.count = self._starts.size - 1  # of the products that one matrix takes
        held = indptr, indices, self._colours, self._columns, self._starts
        self.nbytes = sum(array.nbytes for array in held)

    def matrix(self, apply: Callable[[Array], Array]) -> sp.csr_array:
        """Return the matrix whose products `apply` gives. It is exactly symmetric."""
        indptr, indices, n = self.indptr, self.indices, self._colours.size
        data = np.empty(indices.size)
        for colour in range(self.count):
            columns = self._columns[self._starts[colour] : self._starts[colour + 1]]
            v = np.zeros(n)
            v[columns] = 1.0
            kernels.copy_product(
                indptr, indices, columns, np.ascontiguousarray(apply(v), float), data
            )
        kernels.symmetrise(indptr, indices, self._colours, indptr.copy(), data)
        matrix = sp.csr_array((data, indices, indptr), shape=(n, n))
        matrix.indptr, matrix.indices = indptr, indices  # SciPy may have narrowed them
        return matrix
