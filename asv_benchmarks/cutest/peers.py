"""SciPy's and GALAHAD's solvers, held to the common stopping rule.

GALAHAD takes a matrix, so it has no count of products. Finding the pattern for it is not timed. Its
Krylov modes have no preconditioner. Its direct modes use the wheel's default linear solver, which
seems to cost tens of milliseconds an iteration at any size; another build may do far better.
"""

import importlib
import os
import time
from types import ModuleType
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from .rules import GTOL, MAXITER, Counted


def run_scipy(method: str, p: Counted) -> np.ndarray:
    def stop(intermediate_result: Any) -> None:
        x = intermediate_result.x
        if p.gradient_norm <= GTOL and p.stationarity(x, p.problem.jac(x)) <= GTOL:
            raise StopIteration

    extra: dict[str, Any] = {
        "Newton-CG": {"hessp": p.hessp, "callback": stop, "options": {"xtol": 0}},
        "L-BFGS-B": {"callback": stop, "options": {"ftol": 0, "gtol": 0, "maxfun": 10**6}},
        "BFGS": {"jac": None, "options": {"gtol": GTOL, "norm": 2}},
        "trust-exact": {"hess": lambda x: p.hess(x).toarray(), "options": {"gtol": GTOL}},
    }.get(method, {"hessp": p.hessp, "options": {"gtol": GTOL}})
    extra["options"]["maxiter"] = MAXITER
    extra.setdefault("jac", p.jac)
    return scipy.optimize.minimize(p.fun, p.x0, bounds=p.bounds, method=method, **extra).x


def import_galahad(package: str) -> ModuleType:
    os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE")  # its default factorisation
    if hasattr(os, "sched_getaffinity"):  # one place, so that binding pins nothing to one core
        os.environ["OMP_PLACES"] = "{" + ",".join(map(str, os.sched_getaffinity(0))) + "}"
    try:
        return importlib.import_module(f"galahad.{package}")
    except ImportError as error:
        raise ImportError("The GALAHAD peers need: pip install galahad-optrove") from error


def run_galahad(package: str, step: str, p: Counted) -> np.ndarray:
    start = time.perf_counter()
    solver = import_galahad(package)
    nearby = p.x0 + 0.01 * np.random.default_rng(0).random(p.n) * (abs(p.x0) + 0.01)
    lower = sp.tril(abs(p.problem.hess(nearby)) + abs(p.problem.hess(p.x0)) + sp.eye_array(p.n))
    rows, columns = (index.astype(np.int64) for index in lower.tocoo().coords)
    options = solver.initialize()
    options.update(maxit=MAXITER, subproblem_direct=step == "exact", print_level=0)
    options.update(alive_unit=0)  # or it leaves a file in the working folder, and polls it
    if package == "trb":
        options.update(stop_pg_absolute=0.0, stop_pg_relative=0.0)
    else:
        options.update(stop_g_absolute=0.0, stop_g_relative=0.0)
    if step == "krylov":
        options.update(norm=-1)  # no preconditioner, like the other Krylov solvers
    p.setup_seconds = time.perf_counter() - start
    limits = (p.lower, p.upper) if package == "trb" else ()
    solver.load(p.n, "coordinate", len(rows), rows, columns, None, options=options)

    def jac(x: np.ndarray) -> np.ndarray:
        g = p.jac(x)  # its own test uses the preconditioner's norm: a zero makes it stop on ours
        return g if p.gradient_norm > GTOL else np.zeros(p.n)

    def hess(x: np.ndarray) -> np.ndarray:
        return np.asarray(p.hess(x)[rows, columns], float)

    return solver.solve(p.n, len(rows), *limits, p.x0.copy(), p.fun, jac, hess)[0]
