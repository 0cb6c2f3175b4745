"""Target: `step="exact"` solves a tridiagonal problem with n = 1e6 and a grid with n = 250,000."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import an2cls
from asv_benchmarks.measure import track
from asv_benchmarks.problems import Chain, Vector, example


class MatrixChain(Chain):
    def __init__(self, n: int) -> None:
        super().__init__(n)
        bands = [-np.ones(n - 1), np.r_[1.0, np.full(n - 2, 2.0), 1.0], -np.ones(n - 1)]
        self.springs = self.stiffness * sp.diags_array(bands, offsets=[-1, 0, 1], format="csr")

    def hess(self, x: Vector) -> sp.csr_array:
        return self.springs + sp.diags_array(3 * x * x - 1, format="csr")


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def solve(kind: str, n: int) -> dict[str, float]:
    """Time, and the rise in peak resident memory, which unlike tracemalloc sees CHOLMOD.

    The memory includes the problem's own matrix and temporaries.
    """
    grid = example("pde_energy").AllenCahn

    def build(n: int) -> Any:
        return MatrixChain(n) if kind == "tridiagonal" else grid(round(n**0.5))

    def minimize(p: Any) -> Any:
        gtol = getattr(p, "gtol", 1e-6)
        return an2cls.minimize(p.fun, p.x0, jac=p.jac, hess=p.hess, step="exact", gtol=gtol)

    with threadpool_limits(1):
        minimize(build(900))  # compile or load the kernels
        before, problem = peak_megabytes(), build(n)
        start = perf_counter()
        result = minimize(problem)
    figures = {"time": perf_counter() - start, "memory": peak_megabytes() - before}
    return figures | {"solved": result.success, "iterations": result.nit}


def solve_apart(kind: str, n: int) -> dict[str, float]:
    """A peak belongs to a process, so each solve has its own."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(solve, kind, n).result()


class Scaling:
    """Growth is the figure at full size over that at a tenth of it."""

    params = ("tridiagonal", "grid")
    param_names = ("problem",)
    timeout = 900

    def setup_cache(self) -> dict:
        figures = {}
        for kind, n in zip(self.params, (1_000_000, 250_000), strict=True):
            solve_apart(kind, 900)  # fills Numba's cache, so that the compiler sets no peak
            tenth, full = solve_apart(kind, n // 10), solve_apart(kind, n)
            figures[kind] = full | {f"{k}_growth": full[k] / tenth[k] for k in ("time", "memory")}
        return figures

    track_solved = track("solved", "solved")
    track_iterations = track("iterations", "iterations")
    track_time = track("time", "seconds")
    track_time_growth = track("time_growth", "ratio")
    track_memory = track("memory", "MB")
    track_memory_growth = track("memory_growth", "ratio")
