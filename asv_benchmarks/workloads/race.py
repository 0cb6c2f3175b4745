"""Runs the solvers on the workloads."""

import time
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from .figures import Heat, Results, Run
from .problem import MOST_WORK, Finished, Problem
from .sets import FAMILIES
from .solvers import SOLVERS, Solver, applies, is_ours

SEEDS, LIMIT = (0, 1), 10.0


def run(solver: str, p: Problem, among: Mapping[str, Solver] = SOLVERS) -> Run:
    """Solve, and judge the point whatever the solver says of it."""
    p.reset()
    try:
        with warnings.catch_warnings(action="ignore"):
            x = among[solver](p)
    except Finished as end:
        x = end.args[0]
    except (ValueError, RuntimeError):  # how the peers meet a NaN or a singular matrix
        if is_ours(solver):
            raise
        x = None
    seconds = time.process_time() - p.start
    solved, f = False, np.nan
    if x is not None:
        f, g = p.evaluate(x)
        solved = p.is_solution(x, f, g)
    return Run(solved, f, p.work, seconds, seconds - p.inside, p.hessians, p.preconditioner)


def heat(p: Problem, solvers: Iterable[str], timed: bool) -> Heat:
    runs = {}
    for solver in solvers:
        if applies(solver, p):
            runs[solver] = run(solver, p)
            if timed and is_ours(solver) and runs[solver].work < MOST_WORK:
                runs[solver] = run(solver, p)  # now that its kernels are loaded
    return runs


def race(
    names: Iterable[str],
    solvers: Collection[str] = tuple(SOLVERS),
    seeds: Sequence[int] = SEEDS,
    limit: float = LIMIT,
    timed: bool = True,
) -> Results:
    """Run on one thread, for at most `limit` CPU seconds each. If `timed`, an2cls runs twice."""
    with threadpool_limits(1):
        return {
            name: [heat(Problem(FAMILIES[name](seed), limit), solvers, timed) for seed in seeds]
            for name in names
        }
