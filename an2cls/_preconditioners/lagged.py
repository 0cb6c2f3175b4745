"""The rule for rebuilding a costly preconditioner, which lags behind the Hessian in between."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.memory import Memory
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
    without_negative_diagonal,
)

MIN_DRIFT = 0.02  # a smaller one predicts under 1% more products, and counts as none
# The limit on the correction, and its decay at each build. Heuristic: after one bad prediction,
# keeping M is tried again within log(100) / log(1 / 0.8) ≈ 20 builds.
MAX_CORRECTION, CORRECTION_DECAY = 100.0, 0.8
# The attribute for each entry of a checkpoint.
COUNTERS = {
    "nprod": "_last_nprod",
    "slowdown": "_slowdown",
    "fresh": "_first_solve_products",
    "excess_products": "_excess_products",
    "correction": "_correction",
}


class Lagged(Preconditioner):
    """Rebuilds M once keeping it has cost as many extra products as a build would.

    The drift δ estimates ‖M(H - H₀)‖, where M was built for H₀. Lanczos is predicted to need
    √(1 + δ) times the products that it would with a new M. A few outlying eigenvalues, as from a
    change of active set, can cost far more. So the predicted excess is multiplied by a correction:
    the ratio of the observed excess to the predicted one at the last point.
    """

    name: str
    is_matrix = is_local = False

    def __init__(self, problem: Problem, max_memory: float, hints: Hints):
        self._problem, self.max_memory, self.hints = problem, max_memory, hints
        self._source: sp.csr_array | None = None  # H₀
        self._last_nprod = 0  # when `at` was last called
        self._slowdown = 1.0  # √(1 + δ) at that call
        self._first_solve_products = 0  # at the point where M was built
        self._excess_products = 0.0  # that rebuilding would have saved since
        self._correction = 1.0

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
        matrix, nprod = matrix_of(hessian, self.name), self._problem.budget.nprod
        products, self._last_nprod = nprod - self._last_nprod, nprod
        if self._source is None or self._is_stale(matrix, products):
            self._rebuild(private_copy(matrix))
            self._slowdown, self._first_solve_products, self._excess_products = 1.0, 0, 0.0
            self._correction = max(CORRECTION_DECAY * self._correction, 1.0)
        return self._operator

    def last_built(self) -> Operator | None:
        return None if self._source is None else self._operator

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        return self.last_built() or self.at(point, hessian)

    def exclude_products(self, products: int) -> None:
        self._last_nprod += products

    def _is_stale(self, matrix: Any, products: int) -> bool:
        """Account for the products at the last point, and say whether to rebuild for `matrix`."""
        self._first_solve_products = self._first_solve_products or products
        if self._slowdown > 1:
            excess_by_drift = products - products / self._slowdown
            excess = max(excess_by_drift, products - self._first_solve_products)
            predicted_excess = max(products - excess, 1) * (self._slowdown - 1)
            self._correction = min(max(excess / predicted_excess, 1), MAX_CORRECTION)
            self._excess_products += excess
            products -= round(excess)  # those that a new M would have taken
        drift = self._drift(matrix)
        self._slowdown = 1.0 if drift < MIN_DRIFT else math.sqrt(1 + drift)
        next_excess = self._correction * max(products, 1) * (self._slowdown - 1)
        keeping_is_cheaper = self._excess_products + next_excess < self._build_cost  # not if NaN
        return self._slowdown != 1 and not keeping_is_cheaper

    def _drift(self, matrix: Any) -> float:
        """Apply H - H₀ to a smooth vector, which shows changes in the lowest eigenvalues, and to
        a random one, which shows changes in single rows."""
        with np.errstate(all="ignore"):
            on_smooth, on_random = (matrix @ v - product for v, product in self._test_products)
            smooth_drift = math.sqrt(abs(inner(on_smooth, self._operator.apply(on_smooth))))
            row_drift = float(abs(on_random / self._sqrt_diagonal).max())
            return max(smooth_drift, row_drift)

    def _rebuild(self, source: sp.csr_array) -> None:
        self._source, self._operator = source, Operator(np.copy)  # free the old M first
        diagonal = positive_diagonal(source)
        built = self.build(without_negative_diagonal(source), diagonal)
        self.failed = built is None
        apply, self._build_cost = built or (lambda v: v / diagonal, 1.0)
        self._operator, self._sqrt_diagonal = Operator(apply), np.sqrt(diagonal)
        random = smooth = fixed_random_vector(diagonal.size) / self._sqrt_diagonal
        for _ in range(2):  # inverse iteration, normalised so that smoothᵀM⁻¹smooth = 1
            b = diagonal * smooth
            smooth = apply(b)
            smooth = smooth / math.sqrt(inner(smooth, b))
        self._test_products = [(v, source @ v) for v in (smooth, random)]

    def memory(self) -> Memory:
        if self._source is None:
            return {}
        indptr, indices, data = arrays(self._source)
        counters = {key: getattr(self, attribute) for key, attribute in COUNTERS.items()}
        return dict(counters, indptr=indptr, indices=indices, data=data)

    def restore(self, memory: Memory) -> None:
        if memory:
            n = self._problem.space.size
            parts = memory["data"], memory["indices"], memory["indptr"]
            self._rebuild(private_copy(sp.csr_array(parts, shape=(n, n))))
            for key, attribute in COUNTERS.items():
                setattr(self, attribute, float(memory[key]))
