"""Operations on the Hessian's matrix, for the preconditioners that read its entries."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Operator
from .._linalg.space import Space
from ..kernels import csr, ichol, triangular
from ..kernels.csr import Csr
from ..kernels.jit import TINY, Array
from ..kernels.triangular import Rows

# A diagonal entry below this fraction of the largest counts as zero. Heuristic: it is far below ε,
# so that unknowns whose units differ by up to 1e20 keep their own scales.
MIN_RELATIVE_DIAGONAL = 1e-40
# A pass over this many entries takes about 0.1 ms, a few times the cost of waking a thread.
MIN_THREAD_ENTRIES = 2**17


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


def with_entries(matrix: sp.csr_array, data: Array) -> sp.csr_array:
    return sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def by_rows(
    space: Space, kernel: Callable[..., Any], matrix: sp.csr_array, *arguments: Any
) -> list[Any]:
    """Run a kernel that treats each row on its own, with a range of rows for each thread."""
    pieces = shares(space, matrix.shape[0], matrix.data.size)
    return space.map(kernel, pieces, arrays(matrix), *arguments)


def shares(space: Space, rows: int, entries: int) -> list[tuple[int, int]]:
    """Split the rows among as many threads as a pass over these entries can use."""
    return ranges(rows, min(space.threads, max(entries // MIN_THREAD_ENTRIES, 1)))


def ranges(rows: int, count: int) -> list[tuple[int, int]]:
    return [(rows * k // count, rows * (k + 1) // count) for k in range(count)]


def times(space: Space, matrix: sp.csr_array, v: Array) -> Array:
    out = np.empty(matrix.shape[0])
    by_rows(space, csr.multiply, matrix, np.ascontiguousarray(v), out)
    return out


def diagonal_of(space: Space, matrix: sp.csr_array) -> Array:
    diagonal = np.empty(matrix.shape[0])
    by_rows(space, csr.read_diagonal, matrix, diagonal)
    return diagonal


def scaled(
    space: Space, matrix: sp.csr_array, left: Array, right: Array, dtype: type = np.float64
) -> sp.csr_array:
    """Return diag(left) A diag(right)."""
    data: Array = np.empty(matrix.nnz, dtype)
    by_rows(space, csr.scale, matrix, left, right, data)
    return with_entries(matrix, data)


def with_diagonal(space: Space, matrix: sp.csr_array, diagonal: Array) -> sp.csr_array:
    """Return the matrix with another diagonal, all of which is stored."""
    data = np.empty(matrix.nnz)
    if any(by_rows(space, csr.replace_diagonal, matrix, np.ones(diagonal.size), diagonal, data)):
        missing = sp.diags_array(1.0 * (matrix.diagonal() == 0), format="csr")
        return with_diagonal(space, matrix + missing, diagonal)
    return with_entries(matrix, data)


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


def triangle(
    matrix: sp.csr_array, scale: Array, rows: tuple[int, int], dtype: type, is_last: bool = False
) -> Rows:
    """Return these rows of the strictly lower triangle of diag(scale) A diag(scale).

    They count as coming before all other rows, or else after them all if `is_last`.
    """
    (lo, hi), index = rows, matrix.indices.dtype
    room = matrix.indptr[hi] - matrix.indptr[lo] + 1
    starts, columns = np.empty(hi - lo + 1, index), np.empty(room, index)
    values: Array = np.empty(room, dtype)
    subdiagonal = np.zeros(hi - lo, values.dtype)
    others = (0, hi) if is_last else (lo, scale.size)
    out = starts, columns, values, subdiagonal
    count = triangular.gather(lo, hi, *others, arrays(matrix), scale, out)
    return starts, columns[:count].copy(), values[:count].copy(), subdiagonal


def positive_diagonal(space: Space, matrix: sp.csr_array) -> Array:
    """Return d > 0 with every hᵢⱼ² ≤ dᵢdⱼ: the diagonal itself, if H is positive definite."""
    size = abs(diagonal_of(space, matrix))
    diagonal = np.empty_like(size)
    by_rows(space, ichol.raise_diagonal, matrix, size, diagonal)
    known = diagonal > max(MIN_RELATIVE_DIAGONAL * diagonal.max(), TINY)
    if not known.all():  # an empty row has no scale of its own
        diagonal[~known] = np.median(diagonal[known]) if known.any() else 1.0
    return diagonal


def without_negative_diagonal(space: Space, matrix: sp.csr_array) -> sp.csr_array:
    """Negate the block of the rows whose diagonal is negative, so that -H is treated as H is."""
    negative = diagonal_of(space, matrix) < 0
    if not negative.any():
        return matrix
    indptr, indices, data = arrays(matrix)
    both = np.repeat(negative, np.diff(indptr)) & negative[indices]
    return with_entries(matrix, np.where(both, -data, data))


def fixed_random_vector(n: int) -> Array:
    """Return the same pseudo-random vector at every call, so that runs are reproducible."""
    return np.random.default_rng(0).uniform(-1.0, 1.0, n)


def inner(v: Array, w: Array) -> float:
    """Return vᵀw, with bits that do not depend on the BLAS's threads."""
    return float(np.einsum("i,i", v, w))
