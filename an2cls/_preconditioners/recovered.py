"""Gives a preconditioner that needs entries a sparse matrix, recovered from products.

The matrix serves only as M, and Lanczos keeps the true products. So a wrong pattern, or a stale
matrix, costs time and never the answer.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.memory import Memory, within
from .._linalg.operators import Apply, Operator, as_operator
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .base import Preconditioner
from .rebuild import RebuildRule

# The products that the first matrix may take however little the run has cost. Heuristic: twice the
# longest row that counts as sparse.
MAX_INITIAL_PRODUCTS = 200
WORK_VECTORS = 4  # while a matrix is recovered: a product, its argument, and their copies
BYTES_PER_ENTRY = 20  # its column index, and its value in the old matrix and in the new one
# A pattern is outdated if, in more than MAX_WRONG_ROWS of the rows, a product with its matrix is
# off by more than MAX_ROW_ERROR·|Hᵢᵢ|. Heuristic: the error is far above rounding, and the fraction
# is above the 1% that a search may leave unresolved.
MAX_ROW_ERROR, MAX_WRONG_ROWS = 1e-5, 0.05
MAX_DIFFERENCED_ROW_ERROR = 1e-2  # ten times the entries that a search by differences may drop

Pattern = tuple[Array, Array]  # indptr and indices


def pattern_within(sparsity: Any, max_memory: float) -> Pattern | None:
    """Return the symmetric pattern of `hess_sparsity`, or None if its matrices would not fit."""
    from .._linalg.colouring import symmetric_pattern  # most solves need none of its kernels

    given_entries = sparsity.nnz if sp.issparse(sparsity) else np.count_nonzero(sparsity)
    if BYTES_PER_ENTRY * given_entries > max_memory:  # before any copy is made
        return None
    pattern = symmetric_pattern(sparsity)
    return pattern if memory_beside(pattern, max_memory) >= 0 else None


def memory_beside(pattern: Pattern, max_memory: float) -> float:
    """Return the bytes that the matrices with this pattern leave for a preconditioner."""
    return max_memory - BYTES_PER_ENTRY * pattern[1].size


def counted(problem: Problem, hessian: Operator) -> Apply:
    """Return a product with H that counts towards `nprod` and obeys `max_time`."""

    def product(v: Array) -> Array:
        problem.budget.check_time()
        problem.budget.charge(1)
        return hessian.apply(v)

    return product


class Recovered(Preconditioner):
    """The drift of H is unknown without a new matrix, so all the products of a solve count as
    excess cost for the `RebuildRule`. Recoveries then take at most half of all products, after the
    first."""

    is_matrix = is_local = False
    _matrix: Operator | None

    def __init__(
        self, inner: Preconditioner, problem: Problem, pattern: Pattern, searches_left: int = 0
    ):
        self.name, self._inner, self._problem = inner.name, inner, problem
        self._searches_left = searches_left  # at zero, the pattern is no longer checked
        self.outdated = False
        self._rule = RebuildRule(problem)
        self._set_pattern(pattern)

    @property
    def used(self) -> str:
        return self._inner.used if self._matrix else "none"

    @property
    def remark(self) -> str:
        return self._inner.remark

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        if hessian.matrix is not None:
            self._matrix = hessian
        else:
            self._rule.record(self._rule.end_solve(), predicted=0.0)
            if self._recovery_is_due():
                self._recover(hessian.unrestricted or hessian)
        operator = self._matrix and self._inner.at(point, self._restricted_like(hessian))
        colouring, n = self._colouring, self._problem.space.size
        floats = 2 * colouring.indices.size + WORK_VECTORS * n  # the old matrix and the new
        self.nbytes = self._inner.nbytes + colouring.nbytes + 8 * floats
        return operator

    def _recovery_is_due(self) -> bool:
        cost, nprod = self._colouring.count, self._problem.budget.nprod
        # A pattern that is nearly full waits until the run has cost as much as a recovery.
        is_affordable = cost <= max(MAX_INITIAL_PRODUCTS, nprod)
        return is_affordable and self._rule.is_due(cost)

    def _recover(self, hessian: Operator) -> None:
        problem = self._problem
        with np.errstate(all="ignore"):
            matrix = self._colouring.matrix(counted(problem, hessian))
        if np.isfinite(matrix.data).all() and self._check_pattern(matrix, hessian):
            self._matrix = as_operator(matrix, problem.space, "hess")
        self._rule.reset()
        self._inner.exclude_products(int(self._rule.end_solve()))

    def _restricted_like(self, hessian: Operator) -> Operator:
        """Return the matrix on the variables that are free now, which may change at every point."""
        assert self._matrix
        return hessian.restrict(self._matrix) if hessian.restrict else self._matrix

    def _check_pattern(self, matrix: sp.csr_array, hessian: Operator) -> bool:
        """A pattern that was found at one point lacks the entries that were zero there."""
        if not (self._searches_left and self._matrix):
            return True
        v = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
        error = abs(counted(self._problem, hessian)(v) - matrix @ v)
        max_error = MAX_DIFFERENCED_ROW_ERROR if hessian.differenced else MAX_ROW_ERROR
        wrong_rows = error > max_error * abs(matrix.diagonal())
        self.outdated = bool(np.mean(wrong_rows) > MAX_WRONG_ROWS)
        return not self.outdated

    def replace_pattern(self, pattern: Pattern | None, products: int) -> None:
        """Take the outcome of a search of this many products. A failed search is the last."""
        if pattern:
            self._set_pattern(pattern)
        self._searches_left = self._searches_left - 1 if pattern else 0
        self.outdated = False
        self._inner.exclude_products(products)

    def _set_pattern(self, pattern: Pattern) -> None:
        """The next call of `at` recovers a matrix with this pattern."""
        from .._linalg.colouring import Colouring  # most solves need none of its kernels

        self._colouring = Colouring(*pattern)
        self._matrix = None
        self._rule.record(math.inf, predicted=0.0)

    def will_allocate(self, point: Point) -> bool:
        return self._matrix is None or self.outdated or self._inner.will_allocate(point)

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        return self._matrix and self._inner.for_curvature_test(
            point, self._restricted_like(hessian)
        )

    def steps_before_review(self) -> float:
        return self._inner.steps_before_review() if self._matrix else math.inf

    def should_restart(self, steps: int, hessian: Operator) -> bool:
        return self._inner.should_restart(steps, self._matrix or hessian)

    def memory(self) -> Memory:
        memory: Memory = {"indptr": self._colouring.indptr, "indices": self._colouring.indices}
        memory |= {"checks": self._searches_left, "outdated": self.outdated}
        has_recovered = np.isfinite(
            self._rule.excess_costs
        ).all()  # or else any matrix is the user's
        if self._matrix and has_recovered:
            memory |= {"data": self._matrix.matrix.data} | self._rule.memory()
        return self._inner.memory() | {f"pattern.{key}": value for key, value in memory.items()}

    def restore(self, memory: Memory) -> None:
        self._inner.restore(memory)
        stored, colouring, n = within(memory, "pattern"), self._colouring, self._problem.space.size
        self._searches_left = stored.get("checks", 0)
        self.outdated = stored.get("outdated", False)
        if "data" in stored and np.array_equal(stored["indices"], colouring.indices):
            parts = stored["data"], colouring.indices, colouring.indptr
            matrix = sp.csr_array(parts, shape=(n, n))
            self._matrix = as_operator(matrix, self._problem.space, "hess")
            self._rule.restore(stored)
