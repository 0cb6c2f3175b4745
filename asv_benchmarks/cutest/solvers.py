"""Every solver that a suite can name."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

import an2cls

from .comparison import METHODS
from .peers import run_galahad, run_scipy
from .rules import GTOL, MAXITER, Counted, Runner


def _arguments(p: Counted, *derivatives: str | None) -> dict[str, Any]:
    limits = {"bounds": p.bounds, "gtol": GTOL, "maxiter": MAXITER}
    return {name: getattr(p, name) for name in derivatives if name} | limits


def run_an2cls(
    p: Counted, second: str | None, first: str | None = "jac", **options: Any
) -> np.ndarray:
    result = an2cls.minimize(p.fun, p.x0, **_arguments(p, first, second), **options)
    p.notes.update(iterations=result.nit, status=result.status.name, step=result.step)
    return result.x


def run_paper(p: Counted, second: str, **options: Any) -> np.ndarray:
    solver = an2cls.Solver(p.fun, p.x0, preset="paper", **_arguments(p, "jac", second), **options)
    kinds = [iteration.kind for iteration in solver]
    p.notes.update(iterations=len(kinds), curvature_steps=kinds.count("curvature"))
    return solver.result.x


_unprobed = partial(run_an2cls, second_order=False)  # as no peer probes for a saddle
_krylov = partial(_unprobed, second="hessp")

ABLATIONS: dict[str, Runner] = {
    f"an2cls-{name}={value}": partial(_krylov, preset=replace(an2cls.Parameters(), **{name: value}))
    for name, value in asdict(an2cls.Parameters.paper()).items()
    if value != getattr(an2cls.Parameters(), name)
} | {f"an2cls-M={M}": partial(_krylov, M=M) for M in (False, "lbfgs")}

SOLVERS: dict[str, Runner] = {
    "an2cls-default": partial(run_an2cls, second="hessp"),
    "an2cls-gradient": partial(run_an2cls, second=None),
    "an2cls-values": partial(run_an2cls, second=None, first=None),
    "an2cls-krylov": _krylov,
    "an2cls-exact": partial(_unprobed, second="hess", step="exact"),
    "an2cls-matrix": partial(_unprobed, second="hess"),
    **ABLATIONS,
    "AN2CLSE": partial(run_paper, second="hess", step="exact"),
    "AN2CLSK": partial(run_paper, second="hessp"),
    **METHODS,
    **{
        method: partial(run_scipy, method)
        for method in ["Newton-CG", "trust-ncg", "trust-krylov", "trust-exact", "L-BFGS-B"]
    },
    "BFGS": partial(run_scipy, "BFGS"),  # from values alone
    **{
        f"galahad-{package}-{step}": partial(run_galahad, package, step)
        for package in ["tru", "arc", "trb"]
        for step in ["exact", "krylov", "jacobi"]  # "jacobi" is its default preconditioner
    },
}


def is_ours(solver: str) -> bool:
    """Whether the solver runs on this project's code."""
    return getattr(SOLVERS[solver], "func", None) not in (run_scipy, run_galahad)
