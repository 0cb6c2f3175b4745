"""Compiles and imports, before any clock starts, whatever a timed run may need."""

import sys
from collections.abc import Collection
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from numba.core.dispatcher import Dispatcher

import an2cls

from .peers import import_galahad
from .rules import Counted
from .solvers import SOLVERS, is_ours


class Wells:
    """Double wells joined by springs, on a grid of any shape. H is indefinite at the start."""

    def __init__(self, *shape: int, stiffness: float = 1.0):
        lines = [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m)) for m in shape]
        self.springs = stiffness * sp.csr_array(reduce(sp.kronsum, lines))
        self.n = self.springs.shape[0]
        self.load = np.random.default_rng(0).uniform(0.0, 1.0, self.n)
        self.x0 = np.zeros(self.n)

    def fun(self, x: np.ndarray) -> float:
        return float(x @ (self.springs @ x / 2 + x * (x * x - 2) / 4 - self.load))

    def jac(self, x: np.ndarray) -> np.ndarray:
        return self.springs @ x + x * (x * x - 1) - self.load

    def hess(self, x: np.ndarray) -> sp.csr_array:
        return self.springs + sp.diags_array(3 * x * x - 1, format="csr")

    def hessp(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.springs @ v + (3 * x * x - 1) * v


def warm_up(solvers: Collection[str]) -> None:
    """Run this once, before forking."""
    shapes = [(3,), (300,), (20, 20)]  # for a dense, a banded and a general sparse factor
    if any(map(is_ours, solvers)):
        for shape in [*shapes, (16, 16, 16)]:  # the last is for CHOLMOD
            _visit_paths(Wells(*shape))
        for n in (3, 300, 1200):  # from n = 1000, the pairs are in single precision
            for stiffness in (1.0, 1e5):
                _visit_secant_paths(Wells(n, stiffness=stiffness))
    for solver in solvers:
        if solver.startswith("galahad"):  # not run here, where a crash would end everything
            import_galahad(solver.split("-")[1])
            continue
        for shape in shapes:
            SOLVERS[solver](Counted(Wells(*shape)))


def _visit_paths(p: Wells) -> None:
    """Take the paths that only some problems reach."""
    seconds: list[dict[str, Any]] = [{"hessp": p.hessp}, {"hess": p.hess, "step": "krylov"}]
    options = [second | {"M": M} for second in seconds for M in (None, False)]
    options += [{"hess": p.hess, "step": "exact"}]
    maxiter = 30 if p.n < 1000 else 1
    # A tiny first σ brings rejections and, with the smallest κ_C, curvature steps.
    for preset in ["default", an2cls.Parameters(first_step=1e6, kappa_c=1)]:
        for given in options:
            common: dict[str, Any] = dict(given, jac=p.jac, preset=preset, maxiter=maxiter)
            an2cls.minimize(p.fun, p.x0, **common)
            with suppress(ValueError):  # a kind of step may refuse bounds
                an2cls.minimize(p.fun, p.x0, bounds=[(-0.5, 1.1)] * p.n, **common)


def _visit_secant_paths(p: Wells) -> None:
    """Fill the memory of curvature, and go on until Newton's steps have had a turn with it."""
    seconds: list[dict[str, Any]] = [{}, {"hessp": p.hessp}, {"hess": p.hess}]
    seconds += [{"hessp": p.hessp, "step": "krylov"}, {"hessp": p.hessp, "M": "lbfgs"}]
    for bounds in (None, [(-0.5, 1.1)] * p.n):
        an2cls.minimize(p.fun, p.x0, bounds=bounds, maxiter=3)
        for second in seconds:
            an2cls.minimize(p.fun, p.x0, jac=p.jac, bounds=bounds, maxiter=250, **second)


def loaded() -> int:
    """Count modules and compiled kernels. A run that raises the count was not warm."""
    kernels = [m for name, m in list(sys.modules.items()) if name.startswith("an2cls.kernels.")]
    functions = [f for m in kernels for f in vars(m).values() if isinstance(f, Dispatcher)]
    return len(sys.modules) + sum(len(f.overloads) for f in functions)
