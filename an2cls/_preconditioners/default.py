"""M=None: the `Selector` where there is a matrix or one can be recovered, and L-BFGS otherwise.

A run that has no matrix, and converges slowly, goes through two stages. The sparsity test estimates
the entries in a row of H from a few products. If H is sparse, the pattern search then finds the
pattern, once that is likely to cost less than the rest of the run. The products may be differences
of the gradient.

Work is counted in products and gradients.
"""

import math
from typing import Any

import numpy as np

from .._base.memory import Memory, within
from .._linalg.operators import Operator
from .._problem.hessians import Matrices
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import EPS
from .base import Hints
from .lbfgs import LimitedMemory
from .recovered import Pattern, Recovered, counted, memory_beside, pattern_within
from .scaling import diagonal_by_equilibration
from .selector import Selector

# Heuristic: with fewer unknowns, the L-BFGS pairs alone span much of the space.
MIN_N_FOR_SEARCH = 1000
# Heuristic: the test's two or three products are a small share of this much work.
MIN_WORK_BEFORE_TEST = 40
# The remaining work is extrapolated to a fall of ‖g‖ by this many decades. Heuristic.
EXPECTED_DECADES = 6
# For each entry of a row, the products that a search and the first few matrices are expected to
# take. On a mesh, the search alone takes two or three.
EXPECTED_PRODUCTS_PER_ENTRY = 8
# Heuristic: a pattern is incomplete mostly because of zeros at x₀, which one more search finds.
MAX_REPEATED_SEARCHES = 2
# The user's product, in Lanczos steps with a matrix. Heuristic: it is unknown, as no decision may
# read the clock.
PRODUCT_COST = 5
# The memory of a search. For each entry, the moments take 32 bytes and as much again while they are
# copied, and the list of entries takes 12. The vectors are a rounded count of its work arrays.
SEARCH_BYTES_PER_ENTRY, SEARCH_VECTORS = 80, 16


class DefaultPreconditioner(LimitedMemory):
    def __init__(
        self,
        problem: Problem,
        max_memory: float,
        maxcor: int | None,
        hints: Hints,
        sparsity: Any,
    ):
        super().__init__(problem, max_memory, maxcor, with_matrices=False)
        self._max_memory, self._hints, self._lbfgs_bytes = max_memory, hints, self.nbytes
        self._selector_memory = max_memory / 2  # L-BFGS may take the other half
        self._selector: Selector | Recovered = Selector(problem, self._selector_memory, hints)
        self._uses_selector = False  # whether the last M came from it
        space = problem.space
        may_search = (
            space.sums_are_free
            and space.total_size >= MIN_N_FOR_SEARCH
            and not (problem.hessians.costs_gradients and problem.gradients.is_differenced)
        )
        # The entries in a row of H: NaN before the sparsity test, and inf if no search is to come.
        self._row_length = math.nan if may_search else math.inf
        self._first_gradient_norm = math.nan
        # Up to the last accepted step. A resumed run decides alike, as rejected steps do not count.
        self.gradients_so_far = 0
        self._search_is_due = False  # whether a solve has been interrupted for the search
        pattern = None if sparsity is None else pattern_within(sparsity, max_memory)
        self._ignored_sparsity = sparsity is not None and pattern is None
        if pattern:
            self._use_pattern(pattern)

    def _use_pattern(self, pattern: Pattern, searches_left: int = 0) -> None:
        memory = min(self._selector_memory, memory_beside(pattern, self._max_memory))
        selector = Selector(self._problem, memory, self._hints, PRODUCT_COST)
        self._selector = Recovered(selector, self._problem, pattern, searches_left)
        self._row_length = math.inf
        self.recovers_matrix = True

    @property
    def used(self) -> str:
        return self._selector.used if self._uses_selector else super().used

    @property
    def remark(self) -> str:
        if self._ignored_sparsity:
            return "hess_sparsity was ignored, as a matrix with that pattern exceeds max_memory."
        return self._selector.remark

    def preconditions(self, hessian: Operator) -> bool:
        return super().preconditions(hessian) and not self.recovers_matrix

    def wants_products(self, point: Point) -> bool:
        """Whether the sparsity test or the pattern search, whichever is next, is due."""
        if self._row_length == math.inf:
            return False
        if self._search_is_due:
            return True
        if math.isnan(self._first_gradient_norm):
            self._first_gradient_norm = point.norm
        work = self._problem.budget.nprod + self.gradients_so_far
        decades = math.log10(self._first_gradient_norm / point.norm)
        decades = max(decades, 1 / EXPECTED_DECADES)  # ‖g‖ may not have fallen at all
        extrapolated_work = work * (EXPECTED_DECADES / decades - 1)
        remaining_work = max(extrapolated_work, work / 2)
        return work >= MIN_WORK_BEFORE_TEST and remaining_work >= self._break_even_work()

    def _break_even_work(self) -> float:
        """Return the work that must remain for the next stage to pay."""
        if math.isnan(self._row_length):
            return MIN_WORK_BEFORE_TEST
        return max(MIN_WORK_BEFORE_TEST, EXPECTED_PRODUCTS_PER_ENTRY * self._row_length)

    def measure_diagonal(self, point: Point) -> bool:
        """The user's products give first secant steps the scaling that a first solve would get."""
        problem = self._problem
        if self.diagonal is not None:
            return False
        hessians = problem.hessians
        if hessians.costs_gradients or isinstance(hessians, Matrices) or problem.budget.nprod:
            return super().measure_diagonal(point)
        self.diagonal = diagonal_by_equilibration(problem, point, hessians.at(point))
        self.engaged = self.diagonal is not None
        return False  # that scaling is known only up to a factor

    def seek_pattern(self, point: Point, hessian: Operator) -> None:
        """Run the stages that are due."""
        while hessian.matrix is None and self.wants_products(point):
            self._run_next_stage(hessian)

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        self.seek_pattern(point, hessian)
        self._uses_selector = hessian.matrix is not None or self.recovers_matrix
        if not self._uses_selector:
            return super().at(point, hessian)
        if isinstance(self._selector, Recovered) and self._selector.outdated:
            self._search_again(self._selector, hessian)
        operator = self._selector.at(point, hessian)
        self.nbytes = self._selector.nbytes + (self._lbfgs_bytes if self.count else 0)
        return operator

    def will_allocate(self, point: Point) -> bool:
        if self._uses_selector:
            return self._selector.will_allocate(point)
        return self.wants_products(point)

    def _max_entries(self) -> int:
        """Return the most entries that a search may find."""
        n = self._space.size
        available = self._selector_memory - 8 * SEARCH_VECTORS * n
        return int(min(available / SEARCH_BYTES_PER_ENTRY, n * n))

    def _run_next_stage(self, hessian: Operator) -> None:
        if math.isnan(self._row_length):
            self._row_length = self._test_sparsity(hessian)
            return
        pattern = self._search(hessian, self._row_length)
        self._row_length = math.inf
        if pattern:
            self._use_pattern(pattern, MAX_REPEATED_SEARCHES)

    def _search_again(self, recovered: Recovered, hessian: Operator) -> None:
        before = self._problem.budget.nprod
        pattern = self._search(hessian, self._test_sparsity(hessian))
        recovered.replace_pattern(pattern, self._problem.budget.nprod - before)

    def _test_sparsity(self, hessian: Operator) -> float:
        """Return the entries in a typical row, or inf if a search would fail or not fit."""
        from .._linalg.pattern import row_length  # most solves need none of its kernels

        if hessian.differenced and self._problem.noise.gradient_eps > EPS:  # too few digits
            return math.inf
        product, n = counted(self._problem, hessian.unrestricted or hessian), self._space.size
        length = row_length(product, n, np.random.default_rng(0))
        return length if n * length <= self._max_entries() else math.inf

    def _search(self, hessian: Operator, row_length: float) -> Pattern | None:
        from .._linalg.pattern import DIFFERENCED, EXACT, find_pattern

        if row_length == math.inf:
            return None
        product = counted(self._problem, hessian.unrestricted or hessian)
        rng = np.random.default_rng(0)
        n, precision = self._space.size, DIFFERENCED if hessian.differenced else EXACT
        return find_pattern(product, n, row_length, rng, self._max_entries(), precision)

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        if self._uses_selector:
            return self._selector.for_curvature_test(point, hessian)
        return super().for_curvature_test(point, hessian)

    def steps_before_review(self) -> float:
        if self._uses_selector:
            return self._selector.steps_before_review()
        return 2 * self._break_even_work()  # `wants_products` expects half as much work again

    def should_restart(self, steps: int, hessian: Operator) -> bool:
        if self._uses_selector:
            return self._selector.should_restart(steps, hessian)
        if math.isnan(self._row_length):
            self._row_length = self._test_sparsity(hessian)
        else:  # the search needs the bytes that this solve's basis holds
            self._search_is_due = True
        return self._search_is_due

    def memory(self) -> Memory:
        memory = super().memory()
        memory["row"] = self._row_length
        memory["first_norm"] = self._first_gradient_norm
        memory["due"], memory["gradients"] = self._search_is_due, self.gradients_so_far
        if self._uses_selector:
            memory |= {f"selector.{key}": value for key, value in self._selector.memory().items()}
        return memory

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        self._first_gradient_norm = memory.get("first_norm", math.nan)
        self._search_is_due = memory.get("due", False)
        self.gradients_so_far = memory.get("gradients", 0)
        if math.isnan(self._row_length):  # otherwise this run's arguments rule out a search
            self._row_length = memory.get("row", math.nan)
        if stored := within(memory, "selector"):
            if "pattern.indptr" in stored and not self.recovers_matrix:
                self._use_pattern((stored["pattern.indptr"], stored["pattern.indices"]))
            self._selector.restore(stored)
            self._uses_selector = True
