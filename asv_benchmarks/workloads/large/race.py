"""The sizes of the large problems, how they are run, and the figures."""

from collections.abc import Collection, Iterable, Mapping
from math import inf
from statistics import geometric_mean
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ..figures import FAILURE, Heat, Summary
from ..matrix import beam, phases, surface
from ..problem import Problem
from ..race import run
from .solids import bar, conduction
from .solvers import DEFAULT, GROUPS, NEWTON, SOLVERS

FAMILIES = {family.__name__: family for family in (surface, phases, beam, conduction, bar)}

# The argument m of each family.
LARGE = {"surface": 500, "phases": 500, "beam": 50, "conduction": 40, "bar": 14}
SMALL = {"surface": 40, "phases": 40, "beam": 6, "conduction": 10, "bar": 3}
WARM_UP = {"phases": 100, "beam": 12, "conduction": 16, "bar": 7}
GROWTH = {"phases": (316, 1000), "conduction": (46, 100)}  # n = 1e5 and 1e6
CONVEX = {"surface": 250, "conduction": 22}  # within the reach of SuperLU

LIMIT = 60.0
CLEARLY_SLOWER = 1.2  # times the best of its group so far, at which a peer is cut off


class Outcome(NamedTuple):
    n: int
    runs: Heat


def heat(name: str, m: int, solvers: Iterable[str], seed: int = 0, limit: float = LIMIT) -> Outcome:
    """Run each solver once, on one thread, for at most `limit` CPU seconds."""
    runs: Heat = {}
    with threadpool_limits(1):
        p = Problem(FAMILIES[name](seed, m), products=False)
        for solver in solvers:
            rivals = [rival for group in GROUPS.values() if solver in group for rival in group]
            p.limit = min(limit, CLEARLY_SLOWER * best(runs, rivals))
            runs[solver] = run(solver, p, SOLVERS)
    return Outcome(p.x0.size, runs)


def warm_up(solvers: Collection[str], sizes: Mapping[str, int] = WARM_UP) -> None:
    """Compile or load the kernels, and start PETSc, with no run cut off."""
    for name, m in sizes.items():
        p = Problem(FAMILIES[name](0, m), products=False)
        for solver in solvers:
            if solver != NEWTON:
                run(solver, p, SOLVERS)


def best(runs: Heat, solvers: Collection[str], measure: str = "seconds") -> float:
    """The least cost among those of `solvers` that solved, or infinity."""
    return min(
        (getattr(r, measure) for s, r in runs.items() if s in solvers and r.solved), default=inf
    )


def ratio(runs: Heat, peers: Collection[str], measure: str = "seconds") -> float | None:
    """The default's cost over the best peer's. None if it did not run, or no peer solved."""
    theirs = best(runs, peers, measure)
    if DEFAULT not in runs or theirs == inf:
        return None
    return getattr(runs[DEFAULT], measure) / theirs if runs[DEFAULT].solved else FAILURE


def summarise(
    outcomes: Mapping[str, Outcome], peers: Collection[str], measure: str = "seconds"
) -> Summary | None:
    each = {n: r for n, o in outcomes.items() if (r := ratio(o.runs, peers, measure)) is not None}
    if not each:
        return None
    return Summary(geometric_mean(each.values()), *max((r, name) for name, r in each.items()))


def growth(smaller: Outcome, larger: Outcome) -> float:
    """The ratio of the default's times, which is infinite unless it solved both."""
    before, after = smaller.runs[DEFAULT], larger.runs[DEFAULT]
    return after.seconds / before.seconds if before.solved and after.solved else inf
