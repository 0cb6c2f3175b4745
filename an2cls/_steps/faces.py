"""Operators restricted to the free variables. Vectors keep their length, with zeros elsewhere."""

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Operator, as_operator
from .._linalg.space import Space
from ..kernels import box
from ..kernels.jit import Array


def masked(v: Array, free: Array, space: Space) -> Array:
    """Return a copy of v with zeros for the variables that are not free."""
    space.each(box.mask, free, v, out := np.empty(v.size))
    return out


def _masked(operator: Operator, free: Array, space: Space) -> Operator:
    whole = operator.fused

    def apply(v: Array, *known_sums: Array) -> Array:
        return masked(operator.apply(masked(v, free, space), *known_sums), free, space)

    def fused(q: Array, square: float) -> tuple[Array, float, float]:
        assert whole
        z, square, product = whole(q, square)
        return masked(z, free, space), square, product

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
        part = _masked(operator, free, space)
        part.unrestricted = operator
        part.restrict = lambda other: restricted(other, free, space)
        return part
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
