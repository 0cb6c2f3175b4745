"""A limited-memory BFGS preconditioner, learnt from Hessian products that are already paid for."""

import math
from typing import Any

import numpy as np

from .._linalg.operators import Operator
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .base import Preconditioner

RANGE = 1e100


class LimitedMemory(Preconditioner):
    """Holds pairs s, y ≈ Hs with s·y = 1: Ritz vectors of each Lanczos run, then its step."""

    name = "lbfgs"
    is_matrix = False

    def __init__(self, problem: Problem, max_memory: float):
        self._space = space = problem.space
        wanted = min(max(50_000 // space.order, 8), 2 * space.order)
        wanted = wanted if space.sums_are_free else min(wanted, 9)  # whose sums fit one reduction
        self.capacity = int(min(wanted, max_memory / (96 * space.widest)))
        self.learns = self.capacity > 0
        self.nbytes = 6 * 8 * self.capacity * space.widest  # old, new and joined pairs
        self._pairs = np.empty((2, 0, space.size))
        self._factor = 1.0

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        """Return the two-loop recursion, with its inner products all taken at the start."""
        m, space, factor = self._pairs.shape[1], self._space, self._factor
        if m == 0:
            return None
        rows = self._pairs.reshape(2 * m, space.size)
        with np.errstate(all="ignore"):
            gram = space.total(rows @ self._pairs[1].T)
            if not np.isfinite(gram).all():
                return None
            # NumPy's LAPACK, since SciPy's has a second pool of threads that would fight the first.
            sweep, yy = np.linalg.inv(np.triu(gram[:m], 1) + np.eye(m)), gram[m:]
            gamma = float(1 / yy[-1, -1])
            if not math.isfinite(gamma + abs(sweep).max()):
                return None
        if not 1 / RANGE < factor * gamma < RANGE:  # the squares of its products would overflow
            return None

        @np.errstate(all="ignore")  # Lanczos sees the outcome
        def fused(v: Array, square: float) -> tuple[Array, float, float]:
            sums = space.total(np.append(rows @ v, square))
            parts, square = sums[:-1], float(sums[-1])
            a = sweep @ parts[:m]
            b = (a - gamma * (parts[m:] - yy @ a)) @ sweep
            weights, scale = factor * np.concatenate([b, -gamma * a]), factor * gamma
            return scale * v + weights @ rows, square, float(scale * square + weights @ parts)

        return Operator(lambda v: fused(v, 0.0)[0], fused=fused)

    def learn(self, ritz: tuple[Array, Array], old: Point, new: Point, length: float) -> None:
        space = self._space
        s, y = space.add(new.x, -1.0, old.x), space.add(new.g, -1.0, old.g)
        curvature = space.dot(s, y)
        if not 1e-8 * space.norm(s) * space.norm(y) < curvature < 1e300 * length * length:
            return
        last = np.array([[s], [y]]) / math.sqrt(curvature)
        added = np.concatenate([ritz, last], axis=1)[:, -self.capacity :]
        dropped = max(self._pairs.shape[1] + added.shape[1] - self.capacity, 0)
        self._pairs = np.concatenate([self._pairs[:, dropped:], added], axis=1)
        self._factor = curvature / length / length  # s keeps its length, and so σ its meaning

    def restart(self) -> None:
        self._pairs = self._pairs[:, :0]

    def memory(self) -> dict[str, Any]:
        return {"pairs": self._pairs, "factor": self._factor}

    def restore(self, memory: dict[str, Any]) -> None:
        self._pairs, self._factor = memory["pairs"], memory["factor"]
