"""Race an2cls against L-BFGS-B on the tuned workloads, with noise in f and g.

At each call, f and each entry of g are multiplied by 1 + level * z, with a fresh standard normal
z. Both solvers have default options and their own stopping tests. Our f is "as low" if, free of
noise, it is at most level * |f| above L-BFGS-B's. Where L-BFGS-B makes under 1% of our progress
in f, its few calls mean nothing, and the problem is left out of the ratio of calls.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from math import nan
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import an2cls

from .problem import Finished, Problem
from .report import table
from .sets import SETS

LEVELS = (1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
LEAST_PROGRESS = 0.01
TUNED = SETS["tuned"]


class Duel(NamedTuple):
    calls: int
    peer_calls: int
    as_low: bool
    peer_quit: bool  # it made next to no progress


class Figures(NamedTuple):
    mean: float  # geometric, of our calls over L-BFGS-B's
    worst: float
    where: str
    higher: list[str]  # the problems on which our f is not as low
    left_out: list[str]


def solve(minimize: Callable[..., Any], p: Problem, level: float, seed: int) -> tuple[int, float]:
    """The calls made, and the true f at the end, which is infinite if the calls ran out."""
    rng = np.random.default_rng(seed)

    def noisy(x: np.ndarray) -> tuple[float, np.ndarray]:
        f, g = p.fun(x)
        return f * (1 + level * rng.normal()), g * (1 + level * rng.normal(size=g.size))

    p.reset()
    try:
        with warnings.catch_warnings(action="ignore"):
            x = minimize(noisy, p.x0, jac=True).x
    except Finished:
        return p.work, np.inf
    return p.work, p.evaluate(x)[0]


def duel(p: Problem, level: float, seed: int) -> Duel:
    calls, f = solve(an2cls.minimize, p, level, seed)
    peer_calls, peer_f = solve(partial(scipy.optimize.minimize, method="L-BFGS-B"), p, level, seed)
    peer_quit = p.f0 - peer_f < LEAST_PROGRESS * (p.f0 - f)
    return Duel(calls, peer_calls, f <= peer_f + level * abs(peer_f), peer_quit)


def race(
    names: Iterable[str] = TUNED, levels: Sequence[float] = LEVELS, seed: int = 0
) -> dict[float, dict[str, Duel]]:
    """The duels by level and by problem."""
    results: dict[float, dict[str, Duel]] = {level: {} for level in levels}
    with threadpool_limits(1):
        for name in names:
            p = Problem(TUNED[name](seed), products=False)
            for level, duels in results.items():
                duels[name] = duel(p, level, seed)
    return results


def summarise(duels: Mapping[str, Duel]) -> Figures:
    ratios = {name: d.calls / d.peer_calls for name, d in duels.items() if not d.peer_quit}
    mean = geometric_mean(ratios.values()) if ratios else nan
    worst, where = max(((r, name) for name, r in ratios.items()), default=(nan, ""))
    higher = [name for name, d in duels.items() if not d.as_low]
    return Figures(mean, worst, where, higher, [name for name in duels if name not in ratios])


def calls_table(results: Mapping[float, Mapping[str, Duel]]) -> str:
    rows = [
        [name, *(f"{at[name].calls} / {at[name].peer_calls}" for at in results.values())]
        for name in next(iter(results.values()))
    ]
    return table(["calls, ours / L-BFGS-B's", *(f"{level:.0e}" for level in results)], rows)


def summary_table(results: Mapping[float, Mapping[str, Duel]]) -> str:
    rows = []
    for level, duels in results.items():
        s = summarise(duels)
        row = [f"{level:.0e}", *(f"{r:.2f}" if s.where else "–" for r in (s.mean, s.worst))]
        row += [s.where, f"{len(duels) - len(s.higher)}/{len(duels)}"]
        rows.append([*row, ", ".join(s.higher), ", ".join(s.left_out)])
    header = ["noise", "calls over L-BFGS-B's, geometric mean", "worst", "on", "f as low"]
    return table([*header, "higher on", "left out of the calls, as L-BFGS-B quit"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    epilog = f"Workloads: {', '.join(TUNED)}."
    parser = argparse.ArgumentParser(
        "python -m asv_benchmarks.workloads.noise", None, __doc__, epilog
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=TUNED, default=list(TUNED), metavar="NAME")
    add("--levels", nargs="+", type=float, default=LEVELS, metavar="LEVEL", help="(1e-10 to 1e-3)")
    add("--seed", type=int, default=0, help="(0)")
    args = parser.parse_args(arguments)
    if not all(0 <= level < 1 for level in args.levels):
        parser.error("--levels must be at least 0 and below 1")
    if args.seed < 0:
        parser.error("--seed must be at least 0")
    results = race(args.only, args.levels, args.seed)
    print(calls_table(results), summary_table(results), sep="\n\n")


if __name__ == "__main__":
    main()
