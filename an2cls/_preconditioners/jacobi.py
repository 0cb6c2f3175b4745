"""M="jacobi": the inverse of the Hessian's diagonal, made positive."""

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Operator, as_operator
from .._problem.point import Point
from .._problem.problem import Problem
from .base import Hints, Preconditioner
from .matrices import matrix_of, positive_diagonal, private_copy


class Jacobi(Preconditioner):
    """Built for each new Hessian, since that costs no more than measuring a drift would."""

    name = "jacobi"
    is_local = False

    def __init__(self, problem: Problem, max_memory: float, hints: Hints):
        self._space = problem.space
        self._hessian: Operator | None = None

    def at(self, point: Point, hessian: Operator) -> Operator:
        if hessian is not self._hessian:
            matrix = matrix_of(hessian, "jacobi")
            if hessian.csr:  # a new wrapper, as SciPy's flag may be older than the arrays
                matrix = sp.csr_array(hessian.csr[::-1], shape=matrix.shape)
            if not (hessian.csr and matrix.has_canonical_format):
                matrix = private_copy(matrix)
            indptr = np.arange(self._space.size + 1, dtype=matrix.indptr.dtype)
            parts = 1 / positive_diagonal(self._space, matrix), indptr[:-1], indptr
            self._operator = as_operator(sp.csr_array(parts, shape=matrix.shape), self._space, "M")
            self._hessian = hessian
        return self._operator
