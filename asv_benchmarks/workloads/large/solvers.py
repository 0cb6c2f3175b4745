"""Who races on the large problems. All get the sparse Hessian."""

import os
import time
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..problem import Problem
from ..solvers import Solver, damped_newton, ours


def tao(method: str, preconditioner: str, p: Problem) -> np.ndarray:
    """One of TAO's Newton methods. Its clock starts once PETSc has the matrix's pattern."""
    os.environ.setdefault("OMPI_MCA_btl", "self")  # one process needs no network
    from petsc4py import PETSc

    def both(_: Any, x: Any, g: Any) -> float:
        f, g.array[:] = p.fun(x.array_r.copy())
        return f

    def hessian(_: Any, x: Any, matrix: Any, __: Any) -> None:
        H = p.hess(x.array_r.copy())
        matrix.setValuesCSR(H.indptr, H.indices, H.data)
        matrix.assemble()

    def stop_if_late(solver: Any) -> None:
        if time.process_time() - p.start > limit:
            solver.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)

    limit, p.limit = p.limit, np.inf  # so that no exception has to pass through PETSc
    H = p.hess(p.x0)
    matrix = PETSc.Mat().createAIJ(H.shape, csr=(H.indptr, H.indices, H.data), comm=PETSc.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    x, solver = matrix.createVecRight(), PETSc.TAO().create(PETSc.COMM_SELF)
    x.array[:] = p.x0
    p.reset()
    try:
        solver.setType(method)
        solver.setObjectiveGradient(both, x.duplicate())
        solver.setHessian(hessian, matrix, matrix)
        solver.setMonitor(stop_if_late)
        solver.setTolerances(p.gtol, 0, 0)
        solver.setMaximumIterations(500)
        solver.getKSP().setTolerances(max_it=1000)
        solver.getKSP().getPC().setType(preconditioner)
        solver.solve(x)
        return x.array_r.copy()
    finally:
        p.limit = limit
        solver.destroy()
        matrix.destroy()


DEFAULT, NEWTON = "an2cls-default", "damped-newton"
# In each group the likeliest winner comes first, since its time cuts the others short.
SETTINGS = {f"an2cls-{M}": partial(ours, "hess", M=M) for M in ("amg", "ichol")}
TAO = {f"tao-{m}-{pc}": partial(tao, m, pc) for pc in ("hypre", "icc") for m in ("nls", "ntr")}
GROUPS = {"our best setting": SETTINGS, "TAO's best setting": TAO}
SOLVERS: dict[str, Solver] = {DEFAULT: partial(ours, "hess"), **SETTINGS, **TAO}
SOLVERS[NEWTON] = damped_newton


def available() -> list[str]:
    """The solvers of the race by time that can run here."""
    return [DEFAULT, *SETTINGS, *(TAO if find_spec("petsc4py") else ())]
