"""A costly preconditioner, which lags behind the Hessian between its builds."""

import math
from types import MappingProxyType

import numpy as np
import scipy.sparse as sp

from .._base.memory import Memory, memory_of
from .._linalg.operators import Apply, Operator
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .base import Hints, Preconditioner
from .matrices import (
    arrays,
    fixed_random_vector,
    inner,
    matrix_of,
    positive_diagonal,
    private_copy,
    times,
    without_negative_diagonal,
)
from .rebuild import RebuildRule

MIN_DRIFT = 0.02  # a smaller one predicts under 1% more products, and counts as none


class Lagged(Preconditioner):
    """Keeps M, which was built for H₀, until the `RebuildRule` finds that a new one is due.

    The drift δ estimates ‖M(H - H₀)‖. A solve is predicted to take √(1 + δ) times the products that
    it would with a new M, since they grow with the root of the condition number. A few outlying
    eigenvalues can cost far more, so products beyond those of the first solve count as excess too.
    """

    name: str
    is_matrix = is_local = False
    remembers = MappingProxyType({"slowdown": "_slowdown", "fresh": "_first_solve_products"})
    _operator: Operator
    _build_cost: float

    def __init__(self, problem: Problem, max_memory: float, hints: Hints):
        self._space, self.max_memory, self.hints = problem.space, max_memory, hints
        self._source: sp.csr_array | None = None  # H₀
        self._slowdown = 1.0  # √(1 + δ) when `at` was last called
        self._first_solve_products = 0.0  # at the point where M was built
        self._rule = RebuildRule(problem)

    @property
    def used(self) -> str:
        return "jacobi" if self.failed else self.name

    @property
    def remark(self) -> str:
        if not self.failed:
            return ""
        return f'M="{self.name}" did not fit within max_memory, so "jacobi" was used instead.'

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        """Return M and its cost in preconditioned products, or None if it would not fit."""
        raise NotImplementedError

    def at(self, point: Point, hessian: Operator) -> Operator:
        matrix, products = matrix_of(hessian, self.name), self._rule.end_solve()
        if self._source is None or self._is_stale(hessian, products):
            self._rebuild(private_copy(matrix))
            self._slowdown, self._first_solve_products = 1.0, 0.0
            self._rule.reset()
        return self._operator

    def last_built(self) -> Operator | None:
        return None if self._source is None else self._operator

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        return self.last_built() or self.at(point, hessian)

    def exclude_products(self, products: int) -> None:
        self._rule.exclude_products(products)

    def _is_stale(self, hessian: Operator, products: float) -> bool:
        """Account for the products at the last point, and say whether to rebuild for this H."""
        self._first_solve_products = self._first_solve_products or products
        predicted = products / self._slowdown
        if self._slowdown > 1:
            predicted = min(predicted, self._first_solve_products)
        self._rule.record(products, predicted)
        drift = self._drift(hessian)
        self._slowdown = 1.0 if drift < MIN_DRIFT else math.sqrt(1 + drift)
        next_excess = max(predicted, 1) * (self._slowdown - 1)
        return self._slowdown != 1 and self._rule.is_due(self._build_cost, next_excess=next_excess)

    def _drift(self, hessian: Operator) -> float:
        """Apply H - H₀ to a smooth vector, which shows changes in the lowest eigenvalues, and to
        a random one, which shows changes in single rows."""
        with np.errstate(all="ignore"):
            on_smooth, on_random = (hessian.apply(v) - old for v, old in self._test_products)
            smooth_drift = math.sqrt(abs(inner(on_smooth, self._operator.apply(on_smooth))))
            row_drift = float(abs(on_random / self._sqrt_diagonal).max())
            return max(smooth_drift, row_drift)

    def _rebuild(self, source: sp.csr_array) -> None:
        self._source, self._operator = source, Operator(np.copy)  # free the old M first
        diagonal = positive_diagonal(self._space, source)
        built = self.build(without_negative_diagonal(self._space, source), diagonal)
        self.failed = built is None
        apply, self._build_cost = built or (lambda v: v / diagonal, 1.0)
        self._operator, self._sqrt_diagonal = Operator(apply), np.sqrt(diagonal)
        random = smooth = fixed_random_vector(diagonal.size) / self._sqrt_diagonal
        for _ in range(2):  # inverse iteration, normalised so that smoothᵀM⁻¹smooth = 1
            b = diagonal * smooth
            smooth = apply(b)
            smooth = smooth / math.sqrt(inner(smooth, b))
        self._test_products = [(v, times(self._space, source, v)) for v in (smooth, random)]

    def memory(self) -> Memory:
        if self._source is None:
            return {}
        indptr, indices, data = arrays(self._source)
        source = {"indptr": indptr, "indices": indices, "data": data}
        return source | memory_of([self, self._rule])

    def restore(self, memory: Memory) -> None:
        if memory:
            n = self._space.size
            parts = memory["data"], memory["indices"], memory["indptr"]
            self._rebuild(private_copy(sp.csr_array(parts, shape=(n, n))))
            super().restore(memory)
            self._rule.restore(memory)
