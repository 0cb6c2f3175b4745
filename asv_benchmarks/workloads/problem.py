"""One stopping rule and one way of counting, for every solver."""

import time
from typing import Any

import jax
import numpy as np
import scipy.optimize

from .workload import Workload

RELATIVE, MOST_WORK = 1e-6, 20_000


class Finished(Exception):
    """Ends a run from inside its function. It carries the solution, or None."""


class Problem:
    """A compiled workload that counts its calls. Products share one linearisation at a point.

    A run may take `limit` CPU seconds. Once `stops` is set, a solution ends it too. Without
    `products`, `hessp` is not compiled beforehand.
    """

    def __init__(self, workload: Workload, limit: float = np.inf, products: bool = True):
        self.x0, self.limit = np.asarray(workload.x0), np.inf  # compiling is not limited
        self.has_matrix, self.bounds = workload.hess is not None, None
        if workload.bounds:
            lower, upper = (np.full(self.x0.size, side) for side in workload.bounds)
            self.bounds = scipy.optimize.Bounds(lower, upper)
        self._hess: Any = workload.hess
        self._both = jax.jit(jax.value_and_grad(workload.f))
        self._linearise = jax.jit(lambda x: jax.linearize(jax.grad(workload.f), x)[1])
        self._apply = jax.jit(lambda tangent, v: tangent(v))
        self.reset()
        self.f0, g0 = self.fun(self.x0)
        self.gtol = RELATIVE * self.stationarity(self.x0, g0)
        if products:
            self.hessp(self.x0, g0)
        if self.has_matrix:
            self.hess(self.x0)
        self.limit = limit
        self.reset()

    def reset(self) -> None:
        self.work, self.hessians, self.inside, self.stops = 0, 0, 0.0, False
        self.preconditioner: str | None = None
        self._at: np.ndarray | None = None
        self.start = time.process_time()

    def stationarity(self, x: np.ndarray, g: np.ndarray) -> float:
        """The norm of the gradient, projected if there are bounds."""
        if self.bounds is not None:
            g = np.clip(g, x - self.bounds.ub, x - self.bounds.lb)
        return float(np.linalg.norm(g))

    def is_solution(self, x: np.ndarray, f: float, g: np.ndarray) -> bool:
        if not (self.stationarity(x, g) <= self.gtol and f <= self.f0):
            return False
        return self.bounds is None or bool(np.all((self.bounds.lb <= x) & (x <= self.bounds.ub)))

    def _charge(self, since: float, work: int) -> None:
        now = time.process_time()
        self.inside, self.work = self.inside + now - since, self.work + work
        if self.work > MOST_WORK or now - self.start > self.limit:
            raise Finished(None)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient, free of charge."""
        f, g = self._both(x)
        return float(f), np.array(g)

    def fun(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        since = time.process_time()
        f, g = self.evaluate(x)
        self._charge(since, 1)
        if self.stops and self.is_solution(x, f, g):
            raise Finished(x)
        return (f, g) if np.isfinite(f) else (np.inf, np.full_like(g, 1e10))

    def hessp(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        since = time.process_time()
        if self._at is None or not np.array_equal(x, self._at):
            self._at, self._tangent = x.copy(), self._linearise(x)
        w = np.array(self._apply(self._tangent, v))
        self._charge(since, 1)
        return w

    def hess(self, x: np.ndarray) -> Any:
        since = time.process_time()
        matrix = self._hess(x)
        self.hessians += 1
        self._charge(since, 0)
        return matrix

    def matrix_product(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        """How SciPy gets the matrix: trust-ncg runs out of memory on a sparse `hess`."""
        if self._at is None or not np.array_equal(x, self._at):
            self._at, self._matrix = x.copy(), self.hess(x)
        if time.process_time() - self.start > self.limit:
            raise Finished(None)
        return self._matrix @ v
