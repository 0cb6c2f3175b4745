"""Chooses among the preconditioners for a matrix, from the work that the run has spent.

Work is counted in plain Lanczos steps. Each rung has a forecast of what a solve would cost with it.
Whatever a solve costs beyond that is regret, and a rung is taken up, in the middle of a solve if
need be, once its regret has come to a share of its build. A rung that is left gets a forecast from
what it really cost, so a choice that does not pay is dropped for the one before.
"""

import importlib
import math
from functools import cache
from typing import Any, NamedTuple

import scipy.sparse as sp

from .._base.memory import Memory, within
from .._linalg.operators import Operator
from .._linalg.shape import shape_of
from .._problem.point import Point
from .._problem.problem import Problem
from .base import Hints, Preconditioner


class Rung(NamedTuple):
    name: str
    kind: str  # the class, in the file of that name
    build: float
    step: float  # the cost of a Lanczos step with it


RUNGS = (
    Rung("none", "", 0, 1),
    Rung("jacobi", "Jacobi", 4, 1.3),
    Rung("ichol", "IncompleteCholesky", 30, 2.2),
    Rung("amg", "Multigrid", 90, 3.3),
    Rung("factor", "Factor", 200, 0),  # for its analysis; the rest depends on the matrix
)
NONE, JACOBI, ICHOL, AMG, FACTOR = range(len(RUNGS))
FIRST_LOOK = 16  # steps of one solve, up to which nothing is worth a look at the matrix
RENT = 0.15  # of a build, the regret at which it is made: later solves are likely to gain too
UNFINISHED = 6  # a solve that was cut short is taken to cost this many times what it had
# The steps of a solve.
FEW, FEW_IN_BLOCKS, WITH_FACTOR = 6, 14, 3  # with multigrid, and with a factor from another point
ACROSS = 0.2  # with an incomplete factor, for each edge across the graph
UNEVEN = 100  # a diagonal with this range calls for Jacobi
RENEWED = 0.6  # the share of the points at which a factor is made anew,
COPIES = 40  # and what that costs beside the factorisation
FILL = 3  # entries of a factor, for each unknown and doubling of the width
CRAWL = 50  # points over which the least ‖g‖ must halve, or the rung's norm is taken to mislead
WORTH_NAMING = 500  # regret from which the message names PyAMG


class Ladder(Preconditioner):
    is_matrix = False
    remembers = (
        *("rung", "forecasts", "regrets", "builds", "steps", "scale", "since"),
        *("goal", "wait", "level"),
    )

    def __init__(self, problem: Problem, max_memory: float, hints: Hints, product: float = 0.0):
        """`product` is what one with H costs, beyond one with the matrix."""
        self._problem, self._max_memory, self._hints, self._product = (
            problem,
            max_memory,
            hints,
            product,
        )
        self.rung, self._current = NONE, Preconditioner()
        self.forecasts: tuple[float, ...] = ()  # until the matrix has been looked at
        self.regrets = (0.0,) * len(RUNGS)
        self.builds, self.steps = (
            tuple(r.build for r in RUNGS),
            tuple(r.step + product for r in RUNGS),
        )
        self.scale = 1.0  # of M, under which steps keep their lengths; NaN until it is found
        self.since = math.nan  # the products before the solve that is under way
        self.goal, self.wait = math.inf, 0  # the ‖g‖ that counts as progress, and the points since
        self.level = math.nan  # f at the last of them, since bounds ask for several M at one point

    @property
    def used(self) -> str:
        return RUNGS[self.rung].name

    @property
    def remark(self) -> str:
        missed = self.regrets[AMG] > WORTH_NAMING and not _has_multigrid()
        return "Multigrid would likely have saved much of the time: pip install pyamg." * missed

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        nprod = self._problem.budget.nprod
        if self.forecasts and nprod > self.since:
            self._review(nprod - self.since)
        self.since = nprod
        self._watch(point)
        operator = self._current.at(point, hessian)
        while self._current.failed:
            self._leave(math.inf)
            operator = self._current.at(point, hessian)
        self.nbytes = self._current.nbytes
        if operator is None:
            return None
        if math.isnan(self.scale):
            space, g = self._problem.space, point.g / point.norm
            image = operator.apply(g)
            size = space.norm(image)
            self.scale = space.dot(g, image) / size / size if 0 < size < math.inf else 1.0
        if operator.csr:
            return Operator((matrix := operator.matrix * self.scale).dot, matrix)
        return Operator(lambda v, scale=self.scale: scale * operator.apply(v))

    def needs_room(self, point: Point) -> bool:
        return math.isnan(self.scale)  # a new rung is to be built

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        return self._current.standing() or self._current.at(point, hessian)

    def overlook(self, products: int) -> None:
        self.since += products
        self._current.overlook(products)

    def patience(self) -> float:
        """Return the steps after which this solve is to be cut short, for another rung."""
        if not self.forecasts:
            return FIRST_LOOK
        left = [self.forecasts[r] + RENT * self.builds[r] - self.regrets[r] for r in self._others()]
        return max(min(left, default=math.inf) / self.steps[self.rung] + 1, FIRST_LOOK)

    def _others(self) -> list[int]:
        return [r for r in range(len(RUNGS)) if r != self.rung and (r != AMG or _has_multigrid())]

    def outgrown(self, steps: int, hessian: Operator) -> bool:
        if not self.forecasts:
            self._look(hessian.matrix)
        if cut := steps + 1 > self.patience():
            self._leave(UNFINISHED * steps * self.steps[self.rung])
            self.since = math.nan
        return cut

    def _review(self, steps: float) -> None:
        """Account for a solve that has ended, and move to the rung that is due, if any."""
        spent = steps * self.steps[self.rung]
        pairs = zip(self.regrets, self.forecasts, strict=True)
        self.regrets = tuple(regret + max(spent - forecast, 0.0) for regret, forecast in pairs)
        if any(self.regrets[r] > RENT * self.builds[r] for r in self._others()):
            self._leave(2 * spent)

    def _watch(self, point: Point) -> None:
        """Quick solves are no gain where the steps that they give go nowhere."""
        self.wait, self.level = self.wait + (point.f != self.level), point.f
        if point.norm < self.goal:
            self.goal, self.wait = point.norm / 2, 0
        elif self.wait >= CRAWL and self.rung != NONE:
            self._leave(UNFINISHED * max(self.forecasts[self.rung], self.builds[self.rung]))
            self.wait = 0

    def _leave(self, cost: float) -> None:
        """Take the rung that promises most for a few solves, and note what this one has cost."""
        forecasts = [cost if r == self.rung else f for r, f in enumerate(self.forecasts)]
        self._take(min(self._others(), key=lambda r: forecasts[r] + RENT * self.builds[r]))
        self.forecasts, self.scale = tuple(forecasts), math.nan
        self.regrets = tuple(
            r * (i == AMG and not _has_multigrid()) for i, r in enumerate(self.regrets)
        )

    def _take(self, rung: int) -> None:
        self.rung, self._current = rung, Preconditioner()  # let go of the old one first
        name, kind = RUNGS[rung][:2]
        if kind:
            made = getattr(importlib.import_module(f".{name}", __package__), kind)
            self._current = made(self._problem, self._max_memory, self._hints)

    def _look(self, matrix: Any) -> None:
        """Make the first forecasts."""
        diagonal = abs(matrix.diagonal())
        diagonal = diagonal[diagonal > 0]
        uneven = diagonal.size and diagonal.max() > UNEVEN * diagonal.min()
        solves = [math.inf, math.inf, math.inf, math.inf, math.inf]
        builds, steps = list(self.builds), list(self.steps)
        if sp.issparse(matrix):
            shape, n = shape_of(matrix), matrix.shape[0]
            plain = 2.0 * (matrix.nnz + 5 * n)  # the operations of a step
            factorisation = shape.flops / plain
            builds[FACTOR] += factorisation
            steps[FACTOR] += 1 + 4 * FILL * n * math.log2(1 + shape.width) / plain
            builds[AMG] *= 1 + 2 * shape.blocked
            solves[ICHOL] = (FEW + ACROSS * shape.depth * (1 + 4 * shape.blocked)) * steps[ICHOL]
            solves[AMG] = (FEW_IN_BLOCKS if shape.blocked else FEW) * steps[AMG]
            solves[FACTOR] = WITH_FACTOR * steps[FACTOR] + RENEWED * (factorisation + COPIES)
            solves[JACOBI] = 2 * solves[ICHOL] if uneven else math.inf
        elif uneven:
            solves[JACOBI] = FEW * steps[JACOBI]
        self.forecasts, self.builds, self.steps = tuple(solves), tuple(builds), tuple(steps)

    def memory(self) -> Memory:
        memory = {name: getattr(self, name) for name in self.remembers}
        return memory | {
            f"{self.used}.{key}": value for key, value in self._current.memory().items()
        }

    def restore(self, memory: Memory) -> None:
        if memory.get("rung") != AMG or _has_multigrid():
            super().restore(memory)
            self._take(self.rung)
            self._current.restore(within(memory, self.used))


@cache
def _has_multigrid() -> bool:
    try:
        importlib.import_module("pyamg.aggregation")
    except Exception:  # a build for another NumPy can also raise ValueError or AttributeError
        return False
    return True
