"""Gives a preconditioner that needs entries a sparse matrix, made from products.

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

AT_ONCE = 200  # products, which the first matrix may take whatever the run has cost
VECTORS = 4  # of memory, while a matrix is made
MISFIT, MISFIT_ROWS = 1e-5, 0.05  # of its diagonal entry, a row's error; and the share of such rows
BYTES_PER_ENTRY = 20  # its column index, and its value in the old matrix and in the new one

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
    def product(v: Array) -> Array:
        problem.budget.check_time()
        problem.budget.charge(1)
        return hessian.apply(v)

    return product


class Recovered(Preconditioner):
    """The matrix is made anew once the solves since the last have taken as many products."""

    is_matrix = is_local = False
    _matrix: Operator | None
    _made: float  # the products so far, when it was

    def __init__(self, inner: Preconditioner, problem: Problem, pattern: Pattern, checks: int = 0):
        self.name, self._inner, self._problem = inner.name, inner, problem
        self._checks = checks  # how often the pattern may yet be found to be outdated
        self.outdated = False
        self._adopt(pattern)

    @property
    def used(self) -> str:
        return self._inner.used if self._matrix else "none"

    @property
    def remark(self) -> str:
        return self._inner.remark

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        problem, colouring = self._problem, self._colouring
        if hessian.matrix is not None:
            self._matrix = hessian
        elif problem.budget.nprod - self._made >= colouring.count and self._is_affordable():
            before, whole = problem.budget.nprod, hessian.whole or hessian
            with np.errstate(all="ignore"):
                matrix = colouring.matrix(counted(problem, whole))
            if np.isfinite(matrix.data).all() and self._fits(matrix, whole):
                self._matrix = as_operator(matrix, problem.space, "hess")
            self._made = problem.budget.nprod
            self._inner.overlook(self._made - before)
        operator = self._matrix and self._inner.at(point, self._like(hessian))
        numbers = 2 * colouring.indices.size + VECTORS * problem.space.size  # two matrices overlap
        self.nbytes = self._inner.nbytes + colouring.nbytes + 8 * numbers
        return operator

    def _like(self, hessian: Operator) -> Operator:
        """Return the matrix on the variables that are free now, which may change at every point."""
        assert self._matrix
        return hessian.cut(self._matrix) if hessian.cut else self._matrix

    def _fits(self, matrix: sp.csr_array, hessian: Operator) -> bool:
        """A pattern that was found at one point lacks the entries that were zero there."""
        if not (self._checks and self._matrix):
            return True
        v = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
        error = abs(counted(self._problem, hessian)(v) - matrix @ v)
        self.outdated = bool(np.mean(error > MISFIT * abs(matrix.diagonal())) > MISFIT_ROWS)
        return not self.outdated

    def renew(self, pattern: Pattern | None, products: int) -> None:
        """Take what a search of this many products has found. After a failure there is no other."""
        if pattern:
            self._adopt(pattern)
        self._checks, self.outdated = self._checks - 1 if pattern else 0, False
        self._inner.overlook(products)

    def _adopt(self, pattern: Pattern) -> None:
        """Make the next matrix at once, with this pattern."""
        from .._linalg.colouring import Colouring  # most solves need none of its kernels

        self._colouring = Colouring(*pattern)
        self._matrix, self._made = None, -math.inf

    def _is_affordable(self) -> bool:
        """A pattern that is nearly full waits until the run has cost as much as a matrix."""
        return self._colouring.count <= max(AT_ONCE, self._problem.budget.nprod)

    def needs_room(self, point: Point) -> bool:
        return self._matrix is None or self.outdated or self._inner.needs_room(point)

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        return self._matrix and self._inner.for_probe(point, self._like(hessian))

    def patience(self) -> float:
        return self._inner.patience() if self._matrix else math.inf

    def outgrown(self, steps: int, hessian: Operator) -> bool:
        return self._inner.outgrown(steps, self._matrix or hessian)

    def memory(self) -> Memory:
        memory: Memory = {"indptr": self._colouring.indptr, "indices": self._colouring.indices}
        memory |= {"checks": self._checks, "outdated": self.outdated}
        if self._matrix and self._made > 0:
            memory |= {"data": self._matrix.matrix.data, "made": self._made}
        return self._inner.memory() | {f"pattern.{key}": value for key, value in memory.items()}

    def restore(self, memory: Memory) -> None:
        self._inner.restore(memory)
        stored, colouring, n = within(memory, "pattern"), self._colouring, self._problem.space.size
        self._checks, self.outdated = stored.get("checks", 0), stored.get("outdated", False)
        if "data" in stored and np.array_equal(stored["indices"], colouring.indices):
            matrix = sp.csr_array(
                (stored["data"], colouring.indices, colouring.indptr), shape=(n, n)
            )
            self._matrix, self._made = (
                as_operator(matrix, self._problem.space, "hess"),
                stored["made"],
            )
