"""One stopping rule and one way of counting, for every solver."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

GTOL, MAXITER = 1e-6, 5000

Run = dict[str, Any]  # the figures of one solve


class Counted:
    """A problem that counts its calls and the time spent in them."""

    def __init__(self, problem: Any):
        self.problem, self.x0, self.n = problem, problem.x0.copy(), problem.n
        endless = np.full(problem.n, np.inf)
        self.lower = getattr(problem, "lower", -endless)
        self.upper = getattr(problem, "upper", endless)
        bounded = np.isfinite([self.lower, self.upper]).any()
        self.bounds = scipy.optimize.Bounds(self.lower, self.upper) if bounded else None
        self.calls = dict.fromkeys(["fun", "jac", "hess", "hessp"], 0)
        self.fun, self.jac, self.hess, self.hessp = (partial(self._call, c) for c in self.calls)
        self.points: set[int] = set()
        self.seconds, self.setup_seconds, self.gradient_norm = 0.0, 0.0, np.inf
        self.notes: Run = {}  # what only the solver knows, such as its iterations

    def _call(self, name: str, x: np.ndarray, *rest: np.ndarray) -> Any:
        start = time.perf_counter()
        value = getattr(self.problem, name)(x, *rest)
        self.calls[name] += 1
        if name in ("fun", "jac"):
            self.points.add(hash(x.tobytes()))
        if name == "jac":
            self.gradient_norm = self.stationarity(x, value)
        self.seconds += time.perf_counter() - start
        return value

    def stationarity(self, x: np.ndarray, g: np.ndarray) -> float:
        step = -g if self.bounds is None else np.clip(-g, self.lower - x, self.upper - x)
        return float(np.linalg.norm(step))


Runner = Callable[[Counted], np.ndarray]


def measure(runner: Runner, problem: Any) -> Run:
    """Solve, and judge the returned point whatever the solver says of it."""
    p, start = Counted(problem), time.perf_counter()
    x = runner(p)
    seconds = time.perf_counter() - start - p.setup_seconds
    f, norm = problem.fun(x), p.stationarity(x, problem.jac(x))
    feasible = np.all((p.lower <= x) & (x <= p.upper))
    solved = bool(feasible and norm <= GTOL and f <= problem.fun(problem.x0))
    figures = {"solved": solved, "f": f, "gradient_norm": norm, "points": len(p.points)}
    return figures | p.calls | p.notes | {"seconds": seconds, "own_seconds": seconds - p.seconds}
