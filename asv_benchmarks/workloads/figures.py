"""Our costs over those of the best peer on each problem."""

from math import inf
from statistics import geometric_mean, median
from typing import NamedTuple


class Run(NamedTuple):
    solved: bool
    f: float
    work: int  # calls of the function, which gives f and g together, plus Hessian products
    seconds: float
    own_seconds: float  # outside the problem's functions
    hessians: int = 0  # matrices assembled
    preconditioner: str | None = None  # as the result of an2cls names it


Heat = dict[str, Run]  # one problem and seed, by solver
Results = dict[str, list[Heat]]  # by family, with a heat for each seed

# By what an2cls is given: the peers that need no more.
PEERS = {"gradient": ["L-BFGS-B"]}
PEERS["hessp"] = [*PEERS["gradient"], "Newton-CG", "trust-ncg", "trust-krylov"]
PEERS["hess"] = [*PEERS["hessp"], "Newton-CG-hess", "trust-ncg-hess", "damped-newton-hess"]

BEST, FAILURE = 0.25, 10.0  # the least ratio, so that no one win hides losses; that of a failure


class Summary(NamedTuple):
    mean: float  # geometric, over families and seeds
    worst: float  # of the families' medians over seeds
    where: str


def ratio(heat: Heat, given: str, measure: str) -> float | None:
    """Ours over the best peer that solves. None if either side did not run, or nobody solves."""
    ours, peers = heat.get(f"an2cls-{given}"), [heat[p] for p in PEERS[given] if p in heat]
    if ours is None or not peers:
        return None
    costs = [getattr(run, measure) for run in peers if run.solved]
    if ours.solved:
        return max(getattr(ours, measure) / min(costs, default=inf), BEST)
    return FAILURE if costs else None


def ratios(heats: list[Heat], given: str, measure: str) -> list[float]:
    return [r for heat in heats if (r := ratio(heat, given, measure)) is not None]


def summarise(results: Results) -> dict[tuple[str, str], Summary]:
    """The figures of a race, by what an2cls was given and by "work" or "seconds".

    Work leaves out the calls of `hess`, so the matrix is judged by time alone.
    """
    figures = {}
    for given in PEERS:
        for measure in ["seconds"] if given == "hess" else ["work", "seconds"]:
            each = {n: r for n, heats in results.items() if (r := ratios(heats, given, measure))}
            if each:
                mean = geometric_mean(r for row in each.values() for r in row)
                worst = max((median(row), name) for name, row in each.items())
                figures[given, measure] = Summary(mean, *worst)
    return figures
