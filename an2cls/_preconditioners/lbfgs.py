"""The memory of curvature: limited-memory BFGS on a learnt diagonal, fed by steps and by products.

It preconditions Lanczos, and is the whole model of a secant step. Its inverse is H. The norm that
it gives is that of (`factor`·H)⁻¹, scaled so that the last step keeps its length, and so σ
its meaning.
"""

import math
from functools import cached_property

import numpy as np

from .._base.memory import Memory
from .._linalg.operators import Operator
from .._linalg.pairs import Ends, Pairs
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import TINY, Array
from .base import Harvest, Preconditioner
from .given import Given
from .sounding import diagonal_by_differences, first_diagonal

# The pairs that are kept, by default: as many as have ENTRIES in all, within this range.
FEWEST, MOST, ENTRIES = 10, 100, 500_000
PER_UNKNOWN = 2  # more pairs than this for each unknown add nothing
# Lanczos uses only the newest of them, since a product is often far cheaper than a point.
LANCZOS_FEWEST, LANCZOS_ENTRIES = 8, 50_000
SINGLE_FROM = 1000  # unknowns; pairs in float32 halve the traffic, which is then the whole cost
VECTORS = 4  # of memory beside the pairs
RITZ_PAIRS = 4  # from one Lanczos run


def slots_within(nbytes: float, pair_bytes: int) -> float:
    """Return the m at which m pairs and their m-by-m Gram matrix take `nbytes`."""
    return (math.sqrt(pair_bytes**2 + 32 * max(nbytes, 0)) - pair_bytes) / 16


class LimitedMemory(Preconditioner):
    name = "lbfgs"
    is_matrix = False
    harvests = True  # whether it wants what long Lanczos runs have learnt
    remembers = ("diagonal", "gamma", "factor", "unit", "engaged")

    def __init__(self, problem: Problem, max_memory: float, maxcor: int | None, eager: bool):
        """Unless `eager`, it leaves alone a Hessian that is a matrix."""
        self._space = space = problem.space
        self._problem, self._eager = problem, eager
        n = space.order
        self._dtype = np.float32 if n >= SINGLE_FROM else np.float64
        wanted = maxcor or max(min(MOST, ENTRIES // n, PER_UNKNOWN * n), FEWEST)
        pair_bytes = 2 * np.dtype(self._dtype).itemsize * space.widest
        vector_bytes = 8 * VECTORS * space.widest
        affordable = slots_within(max_memory / 2 - vector_bytes, pair_bytes)
        slots = int(min(wanted + 1 + RITZ_PAIRS, affordable))
        self.ritz_pairs = RITZ_PAIRS if slots > 2 * RITZ_PAIRS + 1 else 0
        self._capacity = min(slots - 1 - self.ritz_pairs, wanted)
        self.learns = self._capacity > 0
        self.nbytes = slots * pair_bytes + 8 * slots**2 + vector_bytes if self.learns else 0
        self.count = 0  # of pairs
        self.engaged = False  # whether Lanczos uses the memory
        self._clear()

    def _clear(self) -> None:
        self.diagonal: Array | None = None  # the first matrix is gamma times this; None: ones
        self.gamma = self.factor = 1.0
        self.unit = 1.0  # the length of a step, over its Euclidean length
        if self.count:
            self._pairs.clear()
            self.count = 0

    @cached_property
    def _pairs(self) -> Pairs:
        return Pairs(self._space, self._capacity, 1 + self.ritz_pairs, self._dtype)

    def _diagonal(self) -> Array:
        if self.diagonal is None:
            self.diagonal = np.ones(self._space.size)
        return self.diagonal

    @property
    def used(self) -> str:
        return self.name if self.is_given or self.engaged or self.count else "none"

    def wants_products(self, point: Point) -> bool:
        """Whether a Newton step is to come next, for the sake of what it will learn."""
        return False

    def serves(self, hessian: Operator) -> bool:
        """Products with a matrix are cheap, and its points dear."""
        return self.learns and (self._eager or hessian.matrix is None)

    def times(self, v: Array, scale: float) -> tuple[Array, float]:
        """Return scale·Hv and v·Hv."""
        return self._pairs.apply(self._diagonal(), self.gamma, scale, v)

    def move_to(self, point: Point) -> None:
        """Prepare `times` for a secant step from this point."""

    def learn_units(self, point: Point) -> bool:
        """Measure the diagonal before the first secant step if need be, and say whether it was."""
        if self.diagonal is not None or self.is_given:
            return False
        self.diagonal = diagonal_by_differences(self._problem, point)
        return self.diagonal is not None

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        if self.diagonal is None and self._problem.budget.nprod == 0 and self.serves(hessian):
            self.diagonal = first_diagonal(self._problem, point, hessian)
            self.engaged = self.diagonal is not None
        if not self.engaged or self.diagonal is None:
            return None
        most = max(LANCZOS_ENTRIES // self._space.order, LANCZOS_FEWEST)
        return self._pairs.operator(self.diagonal, self.gamma, self.factor, most)

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        if self.diagonal is None:
            return None
        return self._pairs.operator(self.diagonal, self.gamma, self.factor, self._capacity)

    def harvest(self, found: Harvest) -> None:
        self.engaged, zero = True, np.zeros(self._space.size)
        self.diagonal = diagonal = found.diagonal(self._diagonal())
        for s, y in zip(*found.ritz(self.ritz_pairs), strict=True):
            if stored := self._pairs.add((zero, s, zero, y), diagonal)[2]:
                self.gamma = 1 / stored[0]
        self.count = self._pairs.count

    def absorb(self, s: Array, y: Array, complete: bool) -> None:
        """Take in conjugate rows s and y = Hs. If they span the space, they replace all else."""
        zero = np.zeros(self._space.size)
        if complete and self.harvests:
            self._clear()
            curvatures = np.einsum("ij,ij->j", y, y)
            self.diagonal = 1 / np.where(curvatures > TINY, curvatures, 1.0)
        self.engaged = True
        for pair in zip(s[-self._capacity :], y[-self._capacity :], strict=True):
            if complete and self.harvests:
                self._pairs.add((zero, pair[0], zero, pair[1]), self._diagonal())
            else:
                self.learn((zero, pair[0], zero, pair[1]))
        self.count = self._pairs.count

    def learn(self, ends: Ends, length: float | None = None) -> float:
        """Take in a step, and return s·y. `length` is given if it was in another norm."""
        sy, ss, diagonal, yy = self._add(ends)
        if 0 < yy < math.inf:
            if length:
                self.unit = length / math.sqrt(ss)
            self.diagonal, self.gamma, self.factor = (
                diagonal,
                1 / yy,
                sy / ss / self.unit / self.unit,
            )
        self.count = self._pairs.count
        return sy

    def _add(self, ends: Ends) -> tuple[float, float, Array, float]:
        return self._pairs.learn(ends, self._diagonal())

    def restart(self) -> None:
        """Start afresh, and do without the memory if it was in use, or else with it."""
        self.engaged = not self.engaged and self.learns
        self._clear()

    def memory(self) -> Memory:
        memory = self._pairs.memory() if self.count else {}
        memory["diagonal"], memory["gamma"], memory["factor"] = (
            self.diagonal,
            self.gamma,
            self.factor,
        )
        memory["unit"], memory["engaged"] = self.unit, self.engaged
        return memory

    def restore(self, memory: Memory) -> None:
        if self.learns:
            super().restore(memory)
            if "pairs" in memory and memory["pairs"].shape[1]:
                self._pairs.restore(memory)
                self.count = self._pairs.count


class MemoryOnGiven(LimitedMemory):
    """The user's M preconditions Lanczos alone, and is the first matrix of the secant steps."""

    name = "given"
    is_given = True
    harvests = False

    def __init__(self, given: Given, problem: Problem, max_memory: float, maxcor: int | None):
        super().__init__(problem, max_memory, maxcor, eager=False)
        self._given = given
        self._first: Operator | None = None

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        self.move_to(point)
        return self._first

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        return self.at(point, hessian)

    def move_to(self, point: Point) -> None:
        self._first = self._given.operator(point)

    def times(self, v: Array, scale: float) -> tuple[Array, float]:
        assert self._first
        return self._pairs.apply_on(self._first.apply, self.gamma, scale, v)

    def _add(self, ends: Ends) -> tuple[float, float, Array, float]:
        sy, ss, stored = self._pairs.add(ends, ones := self._diagonal())
        if not (stored and self._first):
            return sy, ss, ones, 0.0
        y = self._pairs.newest_y()
        return sy, ss, ones, self._space.dot(y, self._first.apply(y))
