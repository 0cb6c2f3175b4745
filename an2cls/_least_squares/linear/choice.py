"""Chooses the solver that suits a Jacobian."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.status import Halt, Status
from ..._linalg.operators import as_operator, is_operator
from ..._problem.problem import Problem
from ...kernels.jit import EPS, Array
from ..linearisation import Linearisation
from .dense import DenseSystem
from .iterative import Inverse, IterativeSystem
from .system import System

# A sparse Jacobian with m·n² up to this is made dense. Its decomposition takes a few milliseconds,
# and is more accurate than the normal equations.
LARGEST_DENSE_WORK = 1e6
# The least shift, as a share of the relative error of differences. A step along a direction that
# changes nothing then stays within a hundred times the size of a residual.
ERROR_SHARE = 0.01


class GivenInverse:
    """An `Inverse` from the user's M, which approximates (JᵀJ)⁻¹, or else the identity."""

    def __init__(self, M: Any, x: Array, problem: Problem):
        if M is not None and not is_operator(M):
            M = M(x.copy())
        self._operator = None if M is None else as_operator(M, problem.space, "M")

    def has_blocks(self, J: Any) -> bool:
        return False

    def prepare(self, J: Any, factors: Array, shift: float) -> bool:
        self._scale = np.divide(1, factors, out=np.zeros(factors.size), where=factors != 0)
        return False

    def apply(self, v: Array) -> Array:
        if self._operator is None:
            return v
        z = self._scale * self._operator.apply(self._scale * v)
        if v.any() and not 0 < v @ z < np.inf:
            raise Halt(Status.BAD_PRECONDITIONER)
        return z


class Systems:
    def __init__(self, problem: Problem, M: Any, max_memory: float):
        self._problem, self._M, self._max_memory = problem, M, max_memory
        self._sparse: Inverse | None = None

    def at(self, x: Array, data: Linearisation, scale: Array, second_order: Array | None) -> System:
        """Return the system at a point. The one before becomes invalid."""
        J = data.J
        if (dense := as_dense(J)) is not None:
            return DenseSystem(dense, scale, data.errors * data.column_norms, second_order)
        inverse = self._inverse(x, J)
        # The error of differences would pass for curvature in a direction that changes nothing.
        error = ERROR_SHARE * float(np.median(data.errors))
        return IterativeSystem(J, scale, inverse, error * (error > EPS), self._problem.budget)

    def _inverse(self, x: Array, J: Any) -> Inverse:
        if self._M is not None or not sp.issparse(J):
            return GivenInverse(self._M, x, self._problem)
        from .sparse import SparseInverse  # dense problems need none of its kernels

        self._sparse = self._sparse or SparseInverse(self._max_memory)
        return self._sparse


def as_dense(J: Any) -> Array | None:
    """Return J as an array, if it is one or is a small sparse matrix."""
    if isinstance(J, np.ndarray):
        return J
    is_small = J.shape[0] * J.shape[1] ** 2 <= LARGEST_DENSE_WORK
    return J.toarray() if is_small and sp.issparse(J) else None
