"""Operations on the Hessian's matrix, for the preconditioners that read its entries."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Operator
from ..kernels import ichol
from ..kernels.csr import Csr
from ..kernels.jit import TINY, Array

# A diagonal entry below this fraction of the largest counts as zero. Heuristic: it is far below ε,
# so that unknowns whose units differ by up to 1e20 keep their own scales.
MIN_RELATIVE_DIAGONAL = 1e-40


def matrix_of(hessian: Operator, name: str) -> Any:
    """Return the Hessian's matrix, which belongs to the user."""
    if hessian.matrix is None:
        raise ValueError(
            f'M="{name}" needs the entries of the Hessian: pass a hess that returns an array or '
            'a sparse matrix, or hess_sparsity, or use M="lbfgs", which needs only products'
        )
    return hessian.matrix


def arrays(matrix: sp.csr_array) -> Csr:
    return matrix.indptr, matrix.indices, matrix.data


def private_copy(matrix: Any) -> sp.csr_array:
    """Copy to CSR with sorted rows, no duplicates, no zeros, and 32-bit indices if they fit."""
    matrix = matrix if sp.issparse(matrix) else sp.csr_array(matrix)
    index = np.int32 if max(matrix.nnz, matrix.shape[0]) < 2**31 else np.int64
    parts = matrix.data.copy(), matrix.indices.astype(index), matrix.indptr.astype(index)
    copy = sp.csr_array(parts, shape=matrix.shape)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy


def strictly_lower(matrix: sp.csr_array) -> sp.csr_array:
    indptr = np.empty_like(matrix.indptr)
    ichol.count_lower(arrays(matrix), indptr)
    indices, data = np.empty(indptr[-1], matrix.indices.dtype), np.empty(indptr[-1])
    ichol.copy_lower(arrays(matrix), (indptr, indices, data))
    return sp.csr_array((data, indices, indptr), shape=matrix.shape)


def positive_diagonal(matrix: sp.csr_array) -> Array:
    """Return d > 0 with every hᵢⱼ² ≤ dᵢdⱼ: the diagonal itself, if H is positive definite."""
    size = abs(matrix.diagonal())
    diagonal = np.empty_like(size)
    ichol.raise_diagonal(arrays(matrix), size, diagonal)
    known = diagonal > max(MIN_RELATIVE_DIAGONAL * diagonal.max(), TINY)
    if not known.all():  # an empty row has no scale of its own
        diagonal[~known] = np.median(diagonal[known]) if known.any() else 1.0
    return diagonal


def without_negative_diagonal(matrix: sp.csr_array) -> sp.csr_array:
    """Negate the block of the rows whose diagonal is negative, so that -H is treated as H is."""
    negative = matrix.diagonal() < 0
    if not negative.any():
        return matrix
    indptr, indices, data = arrays(matrix)
    both = np.repeat(negative, np.diff(indptr)) & negative[indices]
    return sp.csr_array((np.where(both, -data, data), indices, indptr), shape=matrix.shape)


def fixed_random_vector(n: int) -> Array:
    """Return the same pseudo-random vector at every call, so that runs are reproducible."""
    return np.random.default_rng(0).uniform(-1.0, 1.0, n)


def inner(v: Array, w: Array) -> float:
    """Return vᵀw, with bits that do not depend on the BLAS's threads."""
    return float(np.einsum("i,i", v, w))
