"""The fall of the cost with time, on large sparse problems."""

import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import an2cls

from ..verdicts.case import Array
from .bundle import Scene
from .problem import Problem
from .solve import quiet

NEAR = 1e-3  # of the least cost
SOLVERS: dict[str, Callable[..., Any]] = {
    "an2cls": an2cls.least_squares,
    "trf": partial(
        scipy.optimize.least_squares, x_scale="jac"
    ),  # since the units of the unknowns differ
}


class Trace(NamedTuple):
    """The CPU seconds and the least cost so far, after each Jacobian and at the end.

    Ceres reports a step only once it has the Jacobian there, so all are timed in that way.
    """

    seconds: Array
    costs: Array
    ending: str

    def reaches(self, least: float) -> int | None:
        """Return the first entry that is near `least`."""
        return next(iter(np.flatnonzero(self.costs <= (1 + NEAR) * least)), None)


@quiet()
def trace(problem: Problem, solver: str, limit: float) -> Trace:
    """The run ends at the first call of the residuals after `limit` seconds."""
    log, least, start = [], np.inf, process_time()

    def residuals(x: Array) -> Array:
        nonlocal least
        if process_time() - start > limit:
            raise TimeoutError
        r = problem.residuals(x)
        least = np.fmin(least, r @ r / 2)
        return r

    def jacobian(x: Array) -> Any:
        J = problem.jacobian(x)
        log.append((process_time() - start, least))
        return J

    try:
        result = SOLVERS[solver](residuals, problem.x0.copy(), jacobian)
        ending = "success" if result.success else "failure"
    except TimeoutError:
        ending = "time limit"
    log.append((process_time() - start, least))
    return Trace(*np.array(log).T, ending)


def ceres_trace(scene: Scene, program: Path) -> Trace:
    """`program` is built from ceres.cc."""
    done = subprocess.run([program.resolve()], input=scene.text(), capture_output=True, text=True)
    if done.returncode not in (0, 1) or not done.stdout:
        raise RuntimeError(f"{program} failed: {done.stderr}")
    log = np.loadtxt(done.stdout.splitlines(), ndmin=2)
    return Trace(*log.T, "failure" if done.returncode else "success")


def race(problem: Problem, solvers: list[str], limit: float) -> dict[str, Trace]:
    """an2cls first makes an untimed run, which compiles or loads its kernels."""
    if "an2cls" in solvers:
        trace(problem, "an2cls", limit)
    return {solver: trace(problem, solver, limit) for solver in SOLVERS if solver in solvers}
