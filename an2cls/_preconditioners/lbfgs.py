"""Limited-memory BFGS with a diagonal initial matrix, updated from steps and from Ritz pairs.

It preconditions Lanczos, and is the whole model of a secant step. As in Nocedal and Wright, H here
approximates the inverse Hessian, and its initial matrix is H₀ = gamma·D. Steps are measured in the
norm of (`factor`·H)⁻¹. `factor` is chosen so that an update leaves the length of the last step
unchanged, and σ keeps its meaning.

D is the identity until the `diagonal` that is being learnt shows that the unknowns are badly
scaled. Until then, every step is a combination of gradients, as in L-BFGS-B. So where there are
many minimisers of a linear model, a run from zero ends at the one of least norm.
"""

import math
from functools import cached_property

import numpy as np

from .._base.memory import Memory
from .._linalg.operators import Operator
from .._linalg.pairs import Ends, Pairs
from .._problem.hessians import Hessians
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels import secant
from ..kernels.jit import TINY, Array
from .base import Preconditioner, RitzData
from .given import Given
from .scaling import diagonal_by_differences, diagonal_by_equilibration

# The default number of pairs is PAIRS_TIMES_N / n, within MIN_PAIRS and MAX_PAIRS. The minimum is
# the default of SciPy's L-BFGS-B. The rest is heuristic: more pairs save evaluations, and the limit
# on their entries bounds the cost of a product with H.
MIN_PAIRS, MAX_PAIRS, PAIRS_TIMES_N = 10, 100, 500_000
# Lanczos uses only the newest pairs, by the same rule with heuristic, lower limits: it applies H
# once for each product, and a product is often far cheaper than an evaluation.
MIN_LANCZOS_PAIRS, LANCZOS_PAIRS_TIMES_N = 8, 50_000
# Pairs in float32 halve the memory traffic, which is the whole cost at large n. Heuristic.
MIN_N_FOR_FLOAT32 = 1000
# The diagonal is used once its largest entry is this many times its least. After a start from zero
# it waits for longer, since the least norm is then at stake: generalised linear models in one unit
# stay below the second value. On the workloads, the delay costs about 5% of the gradients.
MIN_SPREAD, MIN_SPREAD_FROM_ZERO = 5.0, 100.0
WORK_VECTORS = 5  # beside the pairs: ones, the old and the new diagonal, a product, and a temporary
# The share of the pairs that outlast a rejected step, and their least number. If all are kept, four
# times as many robust regressions need over 100 iterations. Fewer slow down sharp penalties.
KEPT_SHARE, MIN_KEPT_PAIRS = 0.75, 20
# Of the least singular value of the steps. Rounding leaves up to this much outside their subspace,
# once it has grown along a direction of negative curvature.
MIN_INDEPENDENCE = 1e-3
RITZ_PAIRS = 4  # from one Lanczos run. Heuristic: they displace under half of MIN_PAIRS


def slots_within(nbytes: float, pair_bytes: int) -> float:
    """Return the m at which m pairs and their m-by-m Gram matrix take `nbytes`."""
    return (math.sqrt(pair_bytes**2 + 32 * max(nbytes, 0)) - pair_bytes) / 16


class LimitedMemory(Preconditioner):
    name = "lbfgs"
    is_matrix = False
    uses_ritz_pairs = True  # whether it takes Ritz pairs from long Lanczos runs
    remembers = ("diagonal", "is_scaled", "gamma", "factor", "unit", "engaged")

    def __init__(
        self, problem: Problem, max_memory: float, maxcor: int | None, with_matrices: bool
    ):
        """Unless `with_matrices`, it does not precondition a Hessian that is a matrix."""
        self._space = space = problem.space
        self._problem, self._with_matrices = problem, with_matrices
        n = space.total_size
        self._dtype = np.float32 if n >= MIN_N_FOR_FLOAT32 else np.float64
        default = max(min(MAX_PAIRS, PAIRS_TIMES_N // n), MIN_PAIRS)
        wanted = maxcor or default
        pair_bytes = 2 * np.dtype(self._dtype).itemsize * space.max_local_size
        vector_bytes = 8 * WORK_VECTORS * space.max_local_size
        affordable = slots_within(max_memory / 2 - vector_bytes, pair_bytes)
        # The spare slots keep the pairs that one iteration displaces, for a checkpoint.
        slots = int(min(wanted + 1 + RITZ_PAIRS, affordable))
        self.ritz_pairs = RITZ_PAIRS if slots > 2 * RITZ_PAIRS + 1 else 0
        self._capacity = min(slots - 1 - self.ritz_pairs, wanted)
        self.stores_pairs = self._capacity > 0
        gram_bytes = 8 * slots**2
        self.nbytes = slots * pair_bytes + gram_bytes + vector_bytes if self.stores_pairs else 0
        self.engaged = False  # whether H preconditions Lanczos
        self._clear()

    def _clear(self) -> None:
        self.diagonal: Array | None = None  # None stands for ones
        self.is_scaled = False  # whether D is that diagonal
        self.gamma = self.factor = 1.0
        self.unit = 1.0  # the length of a step in the model's norm, over its Euclidean length
        if self.count:
            self._pairs.clear()
            self.count = 0

    @cached_property
    def _pairs(self) -> Pairs:
        return Pairs(self._space, self._capacity, 1 + self.ritz_pairs, self._dtype)

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self._space.size)

    def _learnt_diagonal(self) -> Array:
        return self._ones if self.diagonal is None else self.diagonal

    def _diagonal(self) -> Array:
        """Return D."""
        return self.diagonal if self.is_scaled else self._ones  # type: ignore[return-value]

    def _set_diagonal(self, diagonal: Array | None) -> None:
        self.diagonal = diagonal
        if not (self.is_scaled or diagonal is None):
            space, (least, largest) = self._space, secant.extremes(diagonal)
            self.is_scaled = space.greatest(largest) > self._min_spread * space.least(least)

    @cached_property
    def _min_spread(self) -> float:
        is_mostly_zero = 2 * self._space.count(self._problem.calls.origin) <= self._space.total_size
        return MIN_SPREAD_FROM_ZERO if is_mostly_zero else MIN_SPREAD

    @property
    def used(self) -> str:
        return self.name if self.is_given or self.engaged or self.count else "none"

    def preconditions(self, hessian: Operator) -> bool:
        """Whether to precondition this Hessian. A product with a matrix costs too little to be
        worth saving by L-BFGS, unless the user asks for it."""
        return self.stores_pairs and (self._with_matrices or hessian.matrix is None)

    def times(self, v: Array, scale: float) -> tuple[Array, float]:
        """Return scale·Hv and v·Hv."""
        return self._pairs.apply(self._diagonal(), self.gamma, scale, v)

    def move_to(self, point: Point) -> None:
        """Prepare `times` for a secant step from this point."""

    def measure_diagonal(self, point: Point) -> bool:
        """Measure the diagonal, where there is none yet, if need be. Say whether it is used."""
        if self.is_given:
            return False
        problem = self._problem
        measured = diagonal_by_differences(problem, point)
        if measured is None and type(problem.hessians) is Hessians:  # the user's own products
            measured = diagonal_by_equilibration(problem, point, problem.hessians.at(point))
        self._set_diagonal(self._ones if measured is None else measured)
        return self.is_scaled

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        is_first_solve = self._problem.budget.nprod == 0
        if self.diagonal is None and is_first_solve and self.preconditions(hessian):
            self._set_diagonal(diagonal_by_equilibration(self._problem, point, hessian))
            self.engaged = self.is_scaled
        if not self.engaged or self.diagonal is None:
            return None
        max_pairs = max(LANCZOS_PAIRS_TIMES_N // self._space.total_size, MIN_LANCZOS_PAIRS)
        return self._pairs.operator(self._diagonal(), self.gamma, self.factor, max_pairs)

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        if self.diagonal is None:
            return None
        return self._pairs.operator(self._diagonal(), self.gamma, self.factor, self._capacity)

    def add_ritz_pairs(self, found: RitzData) -> None:
        self.engaged, zero = True, np.zeros(self._space.size)
        self._set_diagonal(found.diagonal(self._learnt_diagonal()))
        for s, y in zip(*found.ritz(self.ritz_pairs), strict=True):
            if stored := self._pairs.add((zero, s, zero, y), self._diagonal())[1]:
                self.gamma = 1 / stored[0]
        self.count = self._pairs.count

    def add_conjugate_pairs(self, s: Array, y: Array, complete: bool) -> None:
        """Add conjugate rows s and y = ∇²f s. If they span the space, they replace all else."""
        zero = np.zeros(self._space.size)
        replaces = complete and self.uses_ritz_pairs
        if replaces:
            self._clear()
            curvatures = np.einsum("ij,ij->j", y, y)
            self._set_diagonal(1 / np.where(curvatures > TINY, curvatures, 1.0))
        self.engaged = True
        for step, change in zip(s[-self._capacity :], y[-self._capacity :], strict=True):
            ends = zero, np.ascontiguousarray(step), zero, np.ascontiguousarray(change)
            if replaces:
                self._pairs.add(ends, self._diagonal())
            else:
                self.learn(ends)
        self.count = self._pairs.count

    def learn(self, ends: Ends, length: float | None = None) -> float:
        """Update H for a step, and return s·y. `length` is given if it was in another norm."""
        sy, ss, inverse_gamma = self._add(ends)
        if 0 < inverse_gamma < math.inf:
            if length:
                self.unit = length / math.sqrt(ss)
            self.gamma, self.factor = 1 / inverse_gamma, sy / ss / self.unit / self.unit
        self.count = self._pairs.count
        return sy

    def _add(self, ends: Ends) -> tuple[float, float, float]:
        """Return s·y, s·s, and y·Dy / s·y, which is zero if the pair is skipped."""
        updated = np.empty(self._space.size)
        sy, ss, yy, scaled = self._pairs.update(ends, self._learnt_diagonal(), updated)
        if not 0 < scaled < math.inf:
            return sy, ss, 0.0
        self._set_diagonal(updated)
        return sy, ss, scaled if self.is_scaled else yy / sy

    def has_dependent_steps(self) -> bool:
        if self.count <= 1 or self._space.total_size > MAX_PAIRS:  # they are then too few to tell
            return False
        return self._pairs.independence() < MIN_INDEPENDENCE

    def forget_oldest(self) -> None:
        """Drop some pairs, since a rejected step suggests that the curvature has changed.

        The newest n stay, as each may be all that is known of its direction.
        """
        least = max(MIN_KEPT_PAIRS, self._space.total_size)
        if self.count > least:
            self.count = max(int(KEPT_SHARE * self.count), least)
            self._pairs.keep_newest(self.count)

    def restart(self) -> None:
        """Discard the pairs, and switch preconditioning off if it was on, or else on."""
        self.engaged = not self.engaged and self.stores_pairs
        self._clear()

    def memory(self) -> Memory:
        memory = self._pairs.memory() if self.count else {}
        memory["diagonal"], memory["is_scaled"] = self.diagonal, self.is_scaled
        memory["gamma"], memory["factor"] = self.gamma, self.factor
        memory["unit"], memory["engaged"] = self.unit, self.engaged
        return memory

    def restore(self, memory: Memory) -> None:
        if self.stores_pairs:
            super().restore(memory)
            if "pairs" in memory and memory["pairs"].shape[1]:
                self._pairs.restore(memory)
                self.count = self._pairs.count


class LimitedMemoryOnGiven(LimitedMemory):
    """The user's M preconditions Lanczos as it is, and is H₀ for the secant steps."""

    name = "given"
    is_given = True
    uses_ritz_pairs = False

    def __init__(self, given: Given, problem: Problem, max_memory: float, maxcor: int | None):
        super().__init__(problem, max_memory, maxcor, with_matrices=False)
        self._given = given
        self._initial: Operator | None = None

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        self.move_to(point)
        return self._initial

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        return self.at(point, hessian)

    def move_to(self, point: Point) -> None:
        self._initial = self._given.operator(point)

    def times(self, v: Array, scale: float) -> tuple[Array, float]:
        assert self._initial
        return self._pairs.apply_on(self._initial.apply, self.gamma, scale, v)

    def _add(self, ends: Ends) -> tuple[float, float, float]:
        (sy, ss, _), stored = self._pairs.add(ends, self._ones)
        if not (stored and self._initial):
            return sy, ss, 0.0
        y = self._pairs.newest_y()
        return sy, ss, self._space.dot(y, self._initial.apply(y))
