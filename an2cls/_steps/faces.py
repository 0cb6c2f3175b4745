"""Operators restricted to the free variables. Vectors keep their length, with zeros elsewhere."""

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Operator, as_operator
from .._linalg.space import Space
from ..kernels.jit import Array


def _masked(operator: Operator, free: Array) -> Operator:
    whole = operator.fused

    def apply(v: Array, *known_sums: Array) -> Array:
        return np.where(free, operator.apply(v * free, *known_sums), 0.0)

    def fused(q: Array, square: float) -> tuple[Array, float, float]:
        assert whole
        z, square, product = whole(q, square)
        return np.where(free, z, 0.0), square, product

    return Operator(
        apply,
        differenced=operator.differenced,
        local_sums=operator.local_sums,
        fused=whole and fused,
    )


def restricted(operator: Operator, free: Array, space: Space) -> Operator:
    """Restrict an operator to the free variables.

    A matrix keeps its pattern, and so its analysis. It gets a positive diagonal for those
    variables, which is no lower than its smallest eigenvalue on the free ones.
    """
    matrix = operator.matrix
    if matrix is None:
        masked = _masked(operator, free)
        masked.unrestricted = operator
        masked.restrict = lambda other: restricted(other, free, space)
        return masked
    held, diagonal = np.flatnonzero(~free), abs(matrix.diagonal())
    filler = float(diagonal.max(where=free, initial=0.0)) or 1.0
    if not sp.issparse(matrix):
        matrix = matrix * np.outer(free, free)
        matrix[held, held] = filler
        return as_operator(matrix, space, "hess")
    rows, columns = np.arange(free.size).repeat(np.diff(matrix.indptr)), matrix.indices
    data = matrix.data * (free[rows] & free[columns])
    data[(rows == columns) & ~free[rows]] = filler
    matrix = sp.csr_array((data, columns, matrix.indptr), matrix.shape)
    if (missing := ~free & (matrix.diagonal() == 0)).any():
        matrix = matrix + sp.diags_array(filler * missing, format="csr")
    return as_operator(matrix, space, "hess")
