"""The default: a diagonal scaling, learnt from a few products when a run calls for one."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Operator
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .base import Preconditioner

PROBES = 6  # products for one estimate of the norms of the rows
POINT_WORK = 4  # an accepted point counts as this many products
FIRST_LOOK = 200  # work before the first look; it doubles while nothing is found
REFRESH = 60  # work between updates of a scaling in use
SPREAD = 0.5  # standard deviation of the row norms, in decades, from which scaling pays
STARK = 1.0  # the same, of g and then of the rows, from which it is used at the start
ABSURD = 30  # decades of spread
RANGE = 1e200  # of the norms, beyond which their inverses may overflow
VECTORS = 6


class Scaling(Preconditioner):
    """M = diag(1/d), where d brings the rows of d^(-1/2) H d^(-1/2) to one norm (Ruiz's method)."""

    name = "scaling"
    _x: Array | None  # the point before
    _inverse: Array | None
    _wait: int
    _due: int

    def __init__(self, problem: Problem):
        self._problem, self._space = problem, problem.space
        self.nbytes = 8.0 * VECTORS * self._space.widest
        self.restore({"points": 0, "wait": FIRST_LOOK, "due": FIRST_LOOK})

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        self._points += 1
        before, self._x = self._x, point.x
        if before is None and not self._spread(abs(point.g))[1] > STARK:
            return None
        if before is None or self._work() >= self._due:
            self._look(hessian, None if before is None else point.x - before)
            fruitless = self._wait if before is None else 2 * self._wait
            self._wait = fruitless if self._inverse is None else REFRESH
            self._due = self._work() + self._wait
        return self._operator

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        return self._operator

    def _work(self) -> int:
        return self._problem.budget.nprod + POINT_WORK * self._points

    def _spread(self, v: Array) -> tuple[float, float]:
        """Return the mean and standard deviation of the positive entries, in decades."""
        logs = np.log10(v[v > 0])
        sums = np.array([logs.size, logs.sum(), (logs * logs).sum()])
        count, first, second = self._space.total(sums).tolist()
        mean = first / (count or 1)
        return mean, math.sqrt(max(second / (count or 1) - mean * mean, 0.0))

    def _look(self, hessian: Operator, step: Array | None) -> None:
        space, rng, old = self._space, np.random.default_rng(self._points), self._inverse
        inverse = np.ones(space.size) if old is None else old
        needed = 0.0 if old is not None else STARK if step is None else SPREAD
        for _ in range(2 if old is None else 1):
            norms = self._row_norms(hessian, np.sqrt(inverse), rng)
            if not 1 / RANGE < space.norm(norms) < RANGE:
                return
            inverse = inverse / norms
            mean, spread = self._spread(inverse)
            if not needed <= spread < ABSURD:
                return
        # σ keeps its meaning: an update keeps the mean, and a new scaling the last step's length.
        inverse *= 10 ** ((0 if old is None else self._spread(old)[0]) - mean)
        if old is None and step is not None and (length := space.norm(step)):
            inverse *= (space.norm(step / np.sqrt(inverse)) / length) ** 2
        self._use(inverse)

    def _row_norms(self, hessian: Operator, root: Array, rng: np.random.Generator) -> Array:
        """Estimate the norms of the rows of root·H·root. Empty rows get the mean."""
        space, norms = self._space, np.zeros(self._space.size)
        exact = space.order <= PROBES
        for k in range(min(space.order, PROBES)):
            self._problem.budget.check_time()
            if exact:
                z = (np.arange(space.size) + space.offset == k) * 1.0
            else:
                z = space.random(rng)
                z = np.sign(z) + 0.3 * z  # nearly ±1, but never cancelling exactly
            self._problem.budget.charge(1)
            w = hessian.apply(root * z)
            space.synchronise()
            with np.errstate(all="ignore"):
                np.hypot(norms, root * w, out=norms)
        typical = space.norm(norms) / math.sqrt(space.order)
        return np.where(norms > 1e-60 * typical, norms, typical)

    def _use(self, inverse: Array | None) -> None:
        self._inverse, self._operator = inverse, None
        if inverse is not None:
            n = inverse.size
            index = np.arange(n + 1, dtype=np.int32 if n < 2**31 else np.int64)
            matrix = sp.csr_array((inverse, index[:-1], index), shape=(n, n))
            self._operator = Operator(inverse.__mul__, matrix)

    def restart(self) -> None:
        """Drop a scaling that is in use, or else look for one at the next point."""
        self._wait = FIRST_LOOK
        self._due = 0 if self._inverse is None else self._work() + FIRST_LOOK
        self._use(None)

    def memory(self) -> dict[str, Any]:
        arrays = {k: v for k, v in [("x", self._x), ("inverse", self._inverse)] if v is not None}
        return {"points": self._points, "wait": self._wait, "due": self._due, **arrays}

    def restore(self, memory: dict[str, Any]) -> None:
        self._points, self._wait, self._due = (int(memory[k]) for k in ("points", "wait", "due"))
        self._x = memory.get("x")
        self._use(memory.get("inverse"))
