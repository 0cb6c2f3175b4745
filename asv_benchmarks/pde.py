"""The solve of examples/pde_energy.py, measured."""

from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from asv_benchmarks.measure import BLAS_THREADS
from asv_benchmarks.problems import example


def measure(side: int, peer: bool = True) -> dict[str, float]:
    """Counts and time on a `side` x `side` grid, set-up included, and trust-ncg's if `peer`."""
    pde = example("pde_energy")
    pde.solve_an2cls(pde.AllenCahn(100))  # compile or load the kernels
    problem = pde.AllenCahn(side)
    start = perf_counter()
    ours = pde.solve_an2cls(problem)
    seconds = perf_counter() - start
    solved = np.linalg.norm(problem.jac(ours.x)) <= pde.GTOL
    figures = {"solved": solved, "iterations": ours.nit, "products": ours.nprod, "time": seconds}
    if peer:
        peer_seconds = np.inf
        for threads in BLAS_THREADS:
            with threadpool_limits(threads, user_api="blas"):
                start = perf_counter()
                theirs = pde.solve_trust_ncg(problem)
                peer_seconds = min(peer_seconds, perf_counter() - start)
        if not solved or abs(ours.fun - theirs.fun) > 1e-8:
            raise RuntimeError(f"the solvers disagree: energies {ours.fun} and {theirs.fun}")
        figures |= {"peer_time": peer_seconds, "speedup": peer_seconds / seconds}
    return figures
