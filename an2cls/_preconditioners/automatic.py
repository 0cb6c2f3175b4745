"""M=None: the ladder where there is a matrix or one can be had, else the memory of curvature.

A run on products that has proved slow asks once whether its Hessian is sparse. If so, and if the
search for the pattern is likely to cost less than the rest of the run, it makes that search.
"""

import math
from typing import Any

import numpy as np

from .._base.memory import Memory, within
from .._linalg.operators import Operator
from .._problem.point import Point
from .._problem.problem import Problem
from .base import Hints
from .ladder import Ladder
from .lbfgs import LimitedMemory
from .recovered import Pattern, Recovered, counted, memory_beside, pattern_within

LEAST_ORDER = 1000  # with fewer unknowns the memory alone spans much of the space
SLOW = 40  # products and gradients, after which a run is judged
DECADES = 6  # by which ‖g‖ is taken to have to fall
WORTH = 8  # for each entry of a row, the products that a search and a few matrices take,
SEARCH_LIMIT = 10  # and the most that a search may
REPEATS = 2  # of the search, where H has gained entries
PRODUCT = 5  # the cost of the user's product, in Lanczos steps with a matrix
BYTES = 80  # for each entry of a pattern, while it is sought or in use,
VECTORS = 16  # and beside them, while it is sought


class Automatic(LimitedMemory):
    def __init__(
        self,
        problem: Problem,
        max_memory: float,
        maxcor: int | None,
        hints: Hints,
        sparsity: Any,
    ):
        super().__init__(problem, max_memory, maxcor, eager=False)
        self._max_memory, self._hints, self._own_bytes = max_memory / 2, hints, self.nbytes
        self._ladder: Ladder | Recovered = Ladder(problem, self._max_memory, hints)
        self._on_ladder = False  # whether the last M came from it
        space = problem.space
        may_ask = space.sums_are_free and space.order >= LEAST_ORDER
        may_ask = may_ask and not problem.hessians.costs_gradients
        self.row = math.nan if may_ask else math.inf  # entries in one, NaN until that is asked
        self.first_norm = math.nan  # of the gradient
        self.due = False  # whether a solve has been cut short for the search
        self._total_memory = max_memory
        pattern = None if sparsity is None else pattern_within(sparsity, max_memory)
        self._ignored_sparsity = sparsity is not None and pattern is None
        if pattern:
            self._adopt(pattern)

    def _adopt(self, pattern: Pattern, checks: int = 0) -> None:
        memory = min(self._max_memory, memory_beside(pattern, self._total_memory))
        ladder = Ladder(self._problem, memory, self._hints, product=PRODUCT)
        self._ladder, self.row = Recovered(ladder, self._problem, pattern, checks), math.inf
        self.has_entries = True

    @property
    def used(self) -> str:
        return self._ladder.used if self._on_ladder else super().used

    @property
    def remark(self) -> str:
        if self._ignored_sparsity:
            return "hess_sparsity was ignored, as a matrix with that pattern exceeds max_memory."
        return self._ladder.remark

    def serves(self, hessian: Operator) -> bool:
        return super().serves(hessian) and not self.has_entries

    def wants_products(self, point: Point) -> bool:
        """Whether the run is slow enough to ask about sparsity, or to seek the pattern."""
        if self.row == math.inf:
            return False
        if self.due:
            return True
        if math.isnan(self.first_norm):
            self.first_norm = point.norm
        work, fallen = self._work(), math.log10(self.first_norm / point.norm)
        ahead = work * (DECADES / max(fallen, 1 / DECADES) - 1)
        return work >= SLOW and max(ahead, work / 2) >= self._stake()

    def _work(self) -> int:
        return self._problem.budget.nprod + self._problem.calls.njev

    def _stake(self) -> float:
        """Return the work that must lie ahead for the next move to be worth making."""
        return SLOW if math.isnan(self.row) else max(SLOW, WORTH * self.row)

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        while hessian.matrix is None and self.wants_products(point):
            self._move(hessian)
        self._on_ladder = hessian.matrix is not None or self.has_entries
        if not self._on_ladder:
            return super().at(point, hessian)
        if isinstance(self._ladder, Recovered) and self._ladder.outdated:
            self._search_again(self._ladder, hessian)
        operator = self._ladder.at(point, hessian)
        self.nbytes = self._ladder.nbytes + self._own_bytes * bool(self.count)
        return operator

    def needs_room(self, point: Point) -> bool:
        if self._on_ladder:
            return self._ladder.needs_room(point)
        return self.wants_products(point)

    def _entries(self) -> int:
        """Return the most that a pattern may have."""
        n = self._space.size
        return int(min((self._max_memory - 8 * VECTORS * n) / BYTES, n * n))

    def _move(self, hessian: Operator) -> None:
        """Ask whether H is sparse; or, if that is known, seek its pattern."""
        if math.isnan(self.row):
            self.row = self._row_length(hessian)
        else:
            pattern, self.row = self._search(hessian, self.row), math.inf
            if pattern:
                self._adopt(pattern, REPEATS)

    def _search_again(self, recovered: Recovered, hessian: Operator) -> None:
        before = self._problem.budget.nprod
        pattern = self._search(hessian, self._row_length(hessian))
        recovered.renew(pattern, self._problem.budget.nprod - before)

    def _row_length(self, hessian: Operator) -> float:
        from .._linalg.pattern import row_length  # most solves need none of its kernels

        if hessian.differenced:  # its errors would pass for entries
            return math.inf
        product, n = counted(self._problem, hessian.whole or hessian), self._space.size
        row = row_length(product, n, np.random.default_rng(0))
        return row if n * row <= self._entries() else math.inf

    def _search(self, hessian: Operator, row: float) -> Pattern | None:
        from .._linalg.pattern import find_pattern

        if hessian.differenced or row == math.inf:
            return None
        product, rng = counted(self._problem, hessian.whole or hessian), np.random.default_rng(0)
        budget = int(SEARCH_LIMIT * row)
        return find_pattern(product, self._space.size, row, rng, budget, self._entries())

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        if self._on_ladder:
            return self._ladder.for_probe(point, hessian)
        return super().for_probe(point, hessian)

    def patience(self) -> float:
        if self._on_ladder:
            return self._ladder.patience()
        return 2 * self._stake()  # one solve of this length shows as much as a slow run does

    def outgrown(self, steps: int, hessian: Operator) -> bool:
        if self._on_ladder:
            return self._ladder.outgrown(steps, hessian)
        if math.isnan(self.row):
            self._move(hessian)
        else:  # the search needs the memory of this solve
            self.due = True
        return self.due

    def memory(self) -> Memory:
        memory = super().memory()
        memory["row"], memory["first_norm"] = self.row, self.first_norm
        memory["due"] = self.due
        if self._on_ladder:
            memory |= {f"ladder.{key}": value for key, value in self._ladder.memory().items()}
        return memory

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        self.first_norm, self.due = memory.get("first_norm", math.nan), memory.get("due", False)
        self.row = memory.get("row", self.row) if math.isnan(self.row) else self.row
        if stored := within(memory, "ladder"):
            if "pattern.indptr" in stored and not self.has_entries:
                self._adopt((stored["pattern.indptr"], stored["pattern.indices"]))
            self._ladder.restore(stored)
            self._on_ladder = True
