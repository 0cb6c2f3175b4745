"""Selects the preconditioner for a Hessian matrix, from the work that the run has spent.

All costs are in unpreconditioned Lanczos steps. Each candidate has a build cost and a predicted
cost for one solve. The selector switches, within a solve if need be, once the `RebuildRule` finds
another candidate due. The prediction for the candidate that it leaves is replaced by the observed
cost, so it can return to an earlier choice if the new one does worse.
"""

import importlib
import math
from functools import cache
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.memory import Memory, memory_of, within
from .._linalg.operators import Operator
from .._linalg.shape import shape_of
from .._problem.point import Point
from .._problem.problem import Problem
from .base import Hints, Preconditioner
from .rebuild import RebuildRule


class Candidate(NamedTuple):
    name: str  # also that of its module
    class_name: str
    build_cost: float
    step_cost: float  # of one Lanczos step with it


# The costs are estimates for a mesh. Checkpoints store a candidate by its index.
CANDIDATES = (
    Candidate("none", "", 0, 1),
    Candidate("jacobi", "Jacobi", 4, 1.3),
    Candidate("ichol", "IncompleteCholesky", 25, 1.7),
    Candidate("amg", "Multigrid", 70, 2.6),
    Candidate("factor", "CompleteCholesky", 200, 0),  # the analysis; `_predict_costs` adds the rest
)
NONE, JACOBI, ICHOL, AMG, FACTOR = range(len(CANDIDATES))

# When to switch.
# A shorter solve is never interrupted: it costs less than any build but Jacobi's.
MIN_SOLVE_STEPS = 16
# The part of a build that is charged to the solves so far, since later solves gain too. Tuned on
# large sparse problems: at 1, they take up to 60% more work.
SWITCH_FRACTION = 0.15
# The new prediction for the candidate that is left, over the cost of its last solve. That solve
# may have been interrupted early. At 2, a run within bounds goes back to no preconditioner.
SWITCH_PENALTY = 6
# Multigrid's excess cost from which the message suggests PyAMG. Heuristic: about five builds.
MIN_EXCESS_TO_SUGGEST_PYAMG = 500

# The predicted Lanczos steps of one solve.
# Multigrid's do not depend on the mesh size. The count with several unknowns at a node is tuned on
# large sparse problems, and the other is heuristic.
AMG_STEPS, BLOCK_AMG_STEPS = 6, 14
# IC(0) leaves a condition number of order h⁻², so its steps grow in proportion to the diameter of
# the graph. The coefficients are heuristic.
ICHOL_BASE_STEPS, ICHOL_STEPS_PER_EDGE = 6, 0.2
FACTOR_STEPS = 3  # one for a current factor, and (heuristic) two for its being from another point
# For a dense matrix, Jacobi is tried if max |Hᵢᵢ| / min |Hᵢᵢ| exceeds this. Heuristic: a scaling
# changes the steps by at most the root of that ratio, and usually by much less.
MIN_DIAGONAL_RATIO = 100
# How much more a solve with IC(0) costs with several unknowns at a node, as it does not capture the
# rigid motions. Heuristic.
BLOCK_ICHOL_RATIO = 5

# The cost of the complete factor.
REFACTOR_FRACTION = 0.6  # of the points, at which it is rebuilt; tuned on large sparse problems
# It has about FILL·n·log₂(width) entries. The form is that of nested dissection on a plane mesh,
# and the coefficient is heuristic.
FILL = 3


class Selector(Preconditioner):
    is_matrix = False
    remembers = MappingProxyType(
        {
            "selected": "selected",
            "forecasts": "predicted_costs",
            "builds": "build_costs",
            "steps": "step_costs",
            "scale": "scale",
        }
    )

    def __init__(
        self, problem: Problem, max_memory: float, hints: Hints, product_cost: float = 0.0
    ):
        """`product_cost` is what a product with H costs, beyond one with the matrix."""
        self._problem, self._max_memory, self._hints = problem, max_memory, hints
        self.selected = NONE
        self._current = Preconditioner()
        self.predicted_costs: tuple[float, ...] = ()  # empty until a solve has been long
        self._rule = RebuildRule(problem, len(CANDIDATES))
        self.build_costs = tuple(candidate.build_cost for candidate in CANDIDATES)
        self.step_costs = tuple(candidate.step_cost + product_cost for candidate in CANDIDATES)
        self.scale = 1.0  # multiplies M; NaN from a switch until the new M is built

    @property
    def used(self) -> str:
        return self._current.used

    @property
    def remark(self) -> str:
        if self._rule.excess_costs[AMG] > MIN_EXCESS_TO_SUGGEST_PYAMG and not _can_import_pyamg():
            return "Multigrid would likely have saved much of the time: pip install pyamg."
        return self._current.remark

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        steps = self._rule.end_solve()
        if self.predicted_costs and steps:
            self._record_solve(steps)
        operator = self._current.at(point, hessian)
        while self._current.failed:
            self._switch(math.inf)
            operator = self._current.at(point, hessian)
        self.nbytes = self._current.nbytes
        if operator is None:
            return None
        if math.isnan(self.scale):
            self.scale = self._length_preserving_scale(point, operator)
        if operator.csr:
            matrix = operator.matrix * self.scale
            return Operator(matrix.dot, matrix)
        return Operator(lambda v, scale=self.scale: scale * operator.apply(v))

    def _length_preserving_scale(self, point: Point, operator: Operator) -> float:
        """Return c such that Mg has its Euclidean length in the norm of (cM)⁻¹.

        σ weighs the length of a step, so it then keeps its meaning across a switch.
        """
        space, g = self._problem.space, point.g / point.norm
        direction = operator.apply(g)
        length = space.norm(direction)
        return space.dot(g, direction) / length / length if 0 < length < math.inf else 1.0

    def will_allocate(self, point: Point) -> bool:
        return math.isnan(self.scale)  # a new candidate is to be built

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        return self._current.last_built() or self._current.at(point, hessian)

    def exclude_products(self, products: int) -> None:
        self._rule.exclude_products(products)
        self._current.exclude_products(products)

    def steps_before_review(self) -> float:
        """Return the steps after which this solve would make a switch due."""
        if not self.predicted_costs:
            return MIN_SOLVE_STEPS
        margins = [self._rule.margin(self._amortised_cost(k), k) for k in self._alternatives()]
        steps = min(margins, default=math.inf) / self.step_costs[self.selected] + 1
        return max(steps, MIN_SOLVE_STEPS)

    def should_restart(self, steps: int, hessian: Operator) -> bool:
        if not self.predicted_costs:
            self._predict_costs(hessian.matrix)
        interrupts = steps + 1 > self.steps_before_review()
        if interrupts:
            self._switch(steps * self.step_costs[self.selected])
            self._rule.end_solve()  # its cost is no excess of the new candidate
        return interrupts

    def _alternatives(self) -> list[int]:
        return [k for k in range(len(CANDIDATES)) if k != self.selected and _is_available(k)]

    def _amortised_cost(self, candidate: int) -> float:
        """Return the predicted cost of one solve, with its share of the build."""
        return self.predicted_costs[candidate] + SWITCH_FRACTION * self.build_costs[candidate]

    def _record_solve(self, steps: float) -> None:
        """Add a finished solve to the excess costs, and switch if that is due."""
        cost = steps * self.step_costs[self.selected]
        self._rule.record(cost, np.array(self.predicted_costs))
        if any(
            self._rule.is_due(SWITCH_FRACTION * self.build_costs[k], k)
            for k in self._alternatives()
        ):
            self._switch(cost)

    def _switch(self, observed_cost: float) -> None:
        """Select the cheapest alternative, after a solve of this cost with the current one."""
        predicted = list(self.predicted_costs)
        predicted[self.selected] = SWITCH_PENALTY * observed_cost
        self.predicted_costs = tuple(predicted)
        self._select(min(self._alternatives(), key=self._amortised_cost))
        self.scale = math.nan
        # The excess cost of an unavailable candidate is kept for `remark`.
        self._rule.reset([_is_available(k) for k in range(len(CANDIDATES))])

    def _select(self, index: int) -> None:
        self.selected, self._current = index, Preconditioner()  # free the old one first
        candidate = CANDIDATES[index]
        if candidate.class_name:
            module = importlib.import_module(f".{candidate.name}", __package__)
            kind = getattr(module, candidate.class_name)
            self._current = kind(self._problem, self._max_memory, self._hints)

    def _predict_costs(self, matrix: Any) -> None:
        """Make the first predictions, from the diagonal and the graph of the matrix."""
        solve = [math.inf] * len(CANDIDATES)
        build, step = list(self.build_costs), list(self.step_costs)
        if sp.issparse(matrix):
            graph, n = shape_of(matrix), matrix.shape[0]
            step_flops = 2.0 * (matrix.nnz + 5 * n)  # a product, and five passes over vectors

            factorisation = graph.flops / step_flops
            substitution_flops = 4 * FILL * n * math.log2(1 + graph.width)  # with L and with Lᵀ
            build[FACTOR] += factorisation
            step[FACTOR] += 1 + substitution_flops / step_flops
            solve[FACTOR] = FACTOR_STEPS * step[FACTOR] + REFACTOR_FRACTION * factorisation

            ichol_steps, amg_steps = ICHOL_STEPS_PER_EDGE * graph.diameter, AMG_STEPS
            if graph.has_blocks:
                ichol_steps *= BLOCK_ICHOL_RATIO
                amg_steps = BLOCK_AMG_STEPS
            solve[ICHOL] = (ICHOL_BASE_STEPS + ichol_steps) * step[ICHOL]
            solve[AMG] = amg_steps * step[AMG]
        elif _has_badly_scaled_diagonal(matrix):
            solve[JACOBI] = 0.0  # the only candidate, so it is tried at once
        self.predicted_costs = tuple(solve)
        self.build_costs, self.step_costs = tuple(build), tuple(step)

    def memory(self) -> Memory:
        name = CANDIDATES[self.selected].name
        current = {f"{name}.{key}": value for key, value in self._current.memory().items()}
        return memory_of([self]) | self._rule.memory() | current

    def restore(self, memory: Memory) -> None:
        if _is_available(memory.get("selected", NONE)):
            super().restore(memory)
            self._rule.restore(memory)
            self._select(self.selected)
            self._current.restore(within(memory, CANDIDATES[self.selected].name))


def _has_badly_scaled_diagonal(matrix: Any) -> bool:
    sizes = abs(matrix.diagonal())
    return bool(sizes.max() > MIN_DIAGONAL_RATIO * sizes.min(where=sizes > 0, initial=math.inf))


def _is_available(candidate: int) -> bool:
    return candidate != AMG or _can_import_pyamg()


@cache
def _can_import_pyamg() -> bool:
    try:
        importlib.import_module("pyamg.aggregation")
    except Exception:  # a build for another NumPy can also raise ValueError or AttributeError
        return False
    return True
