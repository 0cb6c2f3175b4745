"""For each built-in preconditioner, a problem on which it pays, against M=False."""

from time import perf_counter

import numpy as np
import scipy.sparse as sp

import an2cls
from asv_benchmarks.measure import track


class Membrane:
    """Loaded double wells on a square grid: xᵀKx/2 + Σ (xᵢ² - 1)²/4 - loadᵢ·xᵢ.

    K is the five-point Laplacian with stiffness `along` the rows and `across` them. The unknowns
    are measured in units that are spread at random over `decades` powers of ten.
    """

    def __init__(self, side: int, along: float, across: float, decades: float = 0.0) -> None:
        rng, n = np.random.default_rng(0), side * side
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.units = 10 ** rng.uniform(-decades, 0, n)
        scale = sp.diags_array(self.units)
        self.stiffness = sp.csr_array(scale @ sp.kronsum(along * line, across * line) @ scale)
        self.load, self.x0, self.gtol = rng.uniform(0.0, 1.0, n), np.zeros(n), 1e-6 * side
        self.second = {"hess": self.hess}

    def fun(self, x):
        u = self.units * x
        return x @ (self.stiffness @ x) / 2 + np.sum((u * u - 1) ** 2 / 4 - self.load * u)

    def jac(self, x):
        u = self.units * x
        return self.stiffness @ x + self.units * (u * (u * u - 1) - self.load)

    def hess(self, x):
        bend = self.units**2 * (3 * (self.units * x) ** 2 - 1)
        return self.stiffness + sp.diags_array(bend, format="csr")


class Logistic:
    """Ridge logistic regression on features that share some strong factors, with `hessp`."""

    def __init__(self, n: int, factors: int = 30) -> None:
        rng, rows = np.random.default_rng(0), 10 * n
        shared = rng.standard_normal((rows, factors)) * np.logspace(0, 1.5, factors)
        data = shared @ rng.standard_normal((factors, n)) + rng.standard_normal((rows, n))
        labels = np.sign(data @ rng.standard_normal(n) / n**0.5 + rng.logistic(size=rows))
        self.data, self.x0, self.gtol = labels[:, None] * data, np.zeros(n), 1e-6 * rows
        self.second, self._x = {"hessp": self.hessp}, None

    def fun(self, x):
        return np.logaddexp(0, -self.data @ x).sum() + x @ x / 2

    def jac(self, x):
        return x - (1 - np.tanh(self.data @ x / 2)) / 2 @ self.data

    def hessp(self, x, v):
        if not np.array_equal(x, self._x):
            self._x, self._weights = x.copy(), (1 - np.tanh(self.data @ x / 2) ** 2) / 4
        return v + (self._weights * (self.data @ v)) @ self.data


PROBLEMS = {
    "jacobi": (lambda side: Membrane(side, 1, 1, decades=2), 200),
    "ichol": (lambda side: Membrane(side, 1e4, 10), 300),
    "amg": (lambda side: Membrane(side, 1e4, 1e4), 400),
    "lbfgs": (Logistic, 300),
}


def solve(problem, M) -> tuple[int, float]:
    """Products and seconds of a solve, builds included."""
    options = {"step": "krylov", "second_order": False, "gtol": problem.gtol, **problem.second}
    start = perf_counter()
    result = an2cls.minimize(problem.fun, problem.x0, jac=problem.jac, M=M, **options)
    seconds = perf_counter() - start
    if not np.linalg.norm(problem.jac(result.x)) <= problem.gtol:
        raise RuntimeError(f"M={M!r} did not solve its problem: {result.message}")
    return result.nprod, seconds


def measure(name: str) -> dict[str, float]:
    make, size = PROBLEMS[name]
    for M in (False, name):  # compile or load the kernels
        solve(make(20), M)
    problem = make(size)
    (plain, plain_time), (products, time) = solve(problem, False), solve(problem, name)
    return {"plain": plain, "products": products, "time": time, "speedup": plain_time / time}


class BuiltIn:
    params = tuple(PROBLEMS)
    param_names = ("M",)
    timeout = 300

    def setup_cache(self) -> dict:
        return {name: measure(name) for name in self.params}

    track_products_without = track("plain", "products")
    track_products = track("products", "products")
    track_time = track("time", "seconds")
    track_speedup = track("speedup", "ratio")
