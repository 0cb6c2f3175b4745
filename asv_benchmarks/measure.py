"""Timed solves, and the base of the benchmarks that report them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice
from time import perf_counter
from typing import Any

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import an2cls
from asv_benchmarks.problems import Chain

SCIPY_METHODS = ("Newton-CG", "trust-ncg", "trust-krylov")
# A peer keeps its better time of the two: BLAS threads help it or cost it dearly, by machine.
BLAS_THREADS = (1, None)


def track(key: str, unit: str) -> Callable[..., float]:
    """An asv benchmark that reports one of the figures that its class's `setup_cache` measured.

    `setup_cache` returns a dict of figures, or with `params` such a dict for each parameter, so
    that one solve serves several benchmarks.
    """

    def benchmark(self: object, figures: dict, *params: object) -> float:
        for param in params:
            figures = figures[param]
        return float(figures[key])

    benchmark.unit = unit  # type: ignore[attr-defined]
    return benchmark


class Stopwatch:
    """A function that counts its calls and the time spent in them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.calls, self.seconds = function, 0, 0.0

    def __call__(self, *args: Any) -> Any:
        start = perf_counter()
        value = self.function(*args)
        self.seconds += perf_counter() - start
        self.calls += 1
        return value


@dataclass(frozen=True)
class Run:
    """One solve. `own` is the time per product that was spent outside the user's functions."""

    solved: bool
    iterations: int
    products: int
    own: float


def run(problem: Chain, method: str = "an2cls", **options: Any) -> Run:
    """Solve with `hessp` and no preconditioner, by an2cls or by one of `SCIPY_METHODS`."""
    fun, jac, hessp = Stopwatch(problem.fun), Stopwatch(problem.jac), Stopwatch(problem.hessp)
    start = perf_counter()
    if method == "an2cls":
        options = {"gtol": problem.gtol, "M": False, "step": "krylov"} | options
        result = an2cls.minimize(fun, problem.x0, jac=jac, hessp=hessp, **options)
    else:
        tol = 1e-7 if method == "Newton-CG" else problem.gtol  # Newton-CG tests the mean step
        result = scipy.optimize.minimize(
            fun, problem.x0, jac=jac, hessp=hessp, method=method, tol=tol, options=options
        )
    own = perf_counter() - start - fun.seconds - jac.seconds - hessp.seconds
    solved = bool(np.linalg.norm(problem.jac(result.x)) <= problem.gtol)
    return Run(solved, result.nit, hessp.calls, own / hessp.calls)


def warm_up() -> None:
    """Compile or load the kernels, for short vectors and for long ones."""
    for n in (100, 300_000):
        run(Chain(n, stiffness=1.0))


def copy_time(n: int) -> float:
    """Seconds to copy one vector of length n into another."""
    source, target = np.ones(n), np.ones(n)
    number = max(1, 1_000_000 // n)
    best = np.inf
    for _ in range(10):
        start = perf_counter()
        for _ in range(number):
            target[:] = source
        best = min(best, (perf_counter() - start) / number)
    return best


def own_time(
    n: int, repeats: int, peers: tuple[str, ...] = SCIPY_METHODS, **chain: float
) -> dict[str, float]:
    """Own time per product on `Chain(n)`: each solver's best of `repeats` solves taken in turn."""
    problem = Chain(n, **chain)
    ours = peer = np.inf
    for threads in islice(cycle(BLAS_THREADS), repeats):
        outcome = run(problem)
        if not outcome.solved:
            raise RuntimeError(f"an2cls did not solve the chain with n = {n}")
        ours = min(ours, outcome.own)
        with threadpool_limits(threads, user_api="blas"):
            for method in peers:
                peer = min(peer, run(problem, method).own)
    figures = {
        "depth": outcome.products / outcome.iterations,
        "own": ours,
        "copies": ours / copy_time(n),
        "per_unknown": 1e9 * ours / n,
    }
    if peers:
        figures |= {"peer": peer, "ratio": ours / peer}
    return figures
