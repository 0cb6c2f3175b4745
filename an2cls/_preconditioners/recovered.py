"""Gives a preconditioner that needs entries a sparse matrix, made from products.

The matrix serves only as M, and Lanczos keeps the true products. So a wrong pattern, or a stale
matrix, costs time and never the answer.
"""

import math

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

Pattern = tuple[Array, Array]  # indptr and indices


def counted(problem: Problem, hessian: Operator) -> Apply:
    def product(v: Array) -> Array:
        problem.budget.check_time()
        problem.budget.charge(1)
        return hessian.apply(v)

    return product


class Recovered(Preconditioner):
    """The matrix is made anew once the solves since the last have taken as many products."""

    is_matrix = is_local = False

    def __init__(self, inner: Preconditioner, problem: Problem, pattern: Pattern):
        from .._linalg.colouring import Colouring  # most solves need none of its kernels

        self.name, self._inner, self._problem = inner.name, inner, problem
        self._colouring = Colouring(*pattern)
        self._matrix: Operator | None = None
        self._made = -math.inf  # the products so far, when it was

    @property
    def used(self) -> str:
        return self._inner.used

    @property
    def remark(self) -> str:
        return self._inner.remark

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        problem, colouring = self._problem, self._colouring
        if hessian.matrix is not None:
            self._matrix = hessian
        elif problem.budget.nprod - self._made >= colouring.count and self._is_affordable():
            with np.errstate(all="ignore"):
                matrix = colouring.matrix(counted(problem, hessian))
            self._made = problem.budget.nprod
            self._inner.overlook(colouring.count)
            if np.isfinite(matrix.data).all():
                self._matrix = as_operator(matrix, problem.space, "hess")
        operator = self._matrix and self._inner.at(point, self._matrix)
        numbers = 2 * colouring.indices.size + VECTORS * problem.space.size  # two matrices overlap
        self.nbytes = self._inner.nbytes + colouring.nbytes + 8 * numbers
        return operator

    def _is_affordable(self) -> bool:
        """A pattern that is nearly full waits until the run has cost as much as a matrix."""
        return self._colouring.count <= max(AT_ONCE, self._problem.budget.nprod)

    def needs_room(self, point: Point) -> bool:
        return self._matrix is None or self._inner.needs_room(point)

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        return self._matrix and self._inner.for_probe(point, self._matrix)

    def patience(self) -> float:
        return self._inner.patience() if self._matrix else math.inf

    def outgrown(self, steps: int, hessian: Operator) -> bool:
        return self._inner.outgrown(steps, self._matrix or hessian)

    def memory(self) -> Memory:
        memory: Memory = {"indptr": self._colouring.indptr, "indices": self._colouring.indices}
        if self._matrix and self._made > 0:
            memory |= {"data": self._matrix.matrix.data, "made": self._made}
        return self._inner.memory() | {f"pattern.{key}": value for key, value in memory.items()}

    def restore(self, memory: Memory) -> None:
        self._inner.restore(memory)
        stored, colouring, n = within(memory, "pattern"), self._colouring, self._problem.space.size
        if "data" in stored and np.array_equal(stored["indices"], colouring.indices):
            matrix = sp.csr_array(
                (stored["data"], colouring.indices, colouring.indptr), shape=(n, n)
            )
            self._matrix, self._made = (
                as_operator(matrix, self._problem.space, "hess"),
                stored["made"],
            )
