"""The processes that mpi.py starts. Each imports an2cls late, since `serve` chooses which."""

import hashlib
import json
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from asv_benchmarks.problems import Chain, example


def timed(comm: Any, work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds until the last rank is done, and what `work` gave."""
    comm.Barrier()
    start = perf_counter()
    value = work()
    comm.Barrier()
    return perf_counter() - start, value


def pde(comm: Any, side: int) -> dict[str, float]:
    """Time the example's solve, and find the bytes a second of a STREAM triad on all ranks."""
    from an2cls.kernels.vectors import add

    make = example("mpi_pde").AllenCahn
    make(200, comm).solve()  # compile or load the kernels
    problem = make(side, comm)
    seconds, result = timed(comm, problem.solve)
    if not (result.success and problem.error(result.x) < 1e-5):
        raise RuntimeError("the example was not solved")
    n = 20_000_000 // comm.size
    a, b, c = np.ones((3, n))
    triad = min(timed(comm, lambda: add(0, n, a, 3.0, b, c))[0] for _ in range(5))
    return {"time": seconds, "products": result.nprod, "triad": 24 * n * comm.size / triad}


def step_time(comm: Any, size: int, preconditioned: bool) -> float:
    """Return the median time from one product to the next, less the time in M."""
    from scipy.sparse.linalg import LinearOperator

    import an2cls

    d, w = np.linspace(1, 4, size), np.empty(size)
    marks, in_m = [], [0.0]

    def hessp(x: np.ndarray, v: np.ndarray) -> np.ndarray:
        entered = perf_counter() - in_m[0]
        np.multiply(d, v, out=w)
        comm.Barrier()  # waiting for another rank's product is not the solver's time
        marks.append((entered, perf_counter() - in_m[0]))
        return w

    def inverse(v: np.ndarray) -> np.ndarray:
        start = perf_counter()
        np.multiply(0.5, v, out=w)
        comm.Barrier()
        in_m[0] += perf_counter() - start
        return w

    for _ in range(max(1, 10_000 // size)):
        an2cls.minimize(
            lambda x: comm.allreduce(x @ (d * x / 2 - 1)),
            np.zeros(size),
            jac=lambda x: d * x - 1,
            hessp=hessp,
            M=preconditioned and LinearOperator((size, size), inverse, dtype=float),
            inexact=False,
            max_memory=2**31,
            maxiter=6,
            comm=comm,
        )
    entered, left = np.transpose(marks)
    return float(np.median(entered[1:] - left[:-1]))


def steps(comm: Any, *sizes: int) -> dict[str, Any]:
    from an2cls._linalg.distributed import Distributed

    space = Distributed(comm)
    batches = [timed(comm, lambda: [space.synchronise() for _ in range(1000)]) for _ in range(9)]
    return {
        "reduction": float(np.median([seconds for seconds, _ in batches])) / 1000,
        "plain": [step_time(comm, size, False) for size in sizes],
        "preconditioned": [step_time(comm, size, True) for size in sizes],
    }


def serve(tree: str) -> None:
    """For each size on the input, print the time of a serial solve and a digest of its iterates."""
    sys.path.insert(0, tree)
    import an2cls

    if not an2cls.__file__.startswith(tree):
        raise RuntimeError(f"{an2cls.__file__} was imported, and not the commit in {tree}")

    def solve(n: int) -> tuple[float, str]:
        p, path, start = Chain(n), [], perf_counter()
        an2cls.minimize(p.fun, p.x0, jac=p.jac, hessp=p.hessp, gtol=p.gtol, callback=path.append)
        return perf_counter() - start, hashlib.sha256(np.array(path)).hexdigest()

    print(json.dumps(solve(1000)), flush=True)
    for line in sys.stdin:
        print(json.dumps(solve(int(line))), flush=True)


def main(job: str, *arguments: str) -> None:
    if job == "serve":
        return serve(*arguments)
    from mpi4py.MPI import COMM_WORLD

    figures = {"pde": pde, "steps": steps}[job](COMM_WORLD, *map(int, arguments))
    if COMM_WORLD.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
