"""Race the default on large sparse Hessians, against our explicit settings and PETSc's TAO.

A run is solved when the gradient has fallen to 1e-6 of its first norm. Times are CPU seconds on
one thread, assembly included. TAO runs where petsc4py is installed; conda-forge builds it with
hypre. A peer is cut off at 1.2 times the best time so far in its group, which is our explicit
settings or TAO's.
"""

import argparse
from collections.abc import Collection, Mapping, Sequence

from ..figures import Run
from ..problem import Problem
from ..report import table
from .race import (
    CONVEX,
    FAMILIES,
    GROWTH,
    LARGE,
    LIMIT,
    SMALL,
    Outcome,
    growth,
    heat,
    ratio,
    summarise,
    warm_up,
)
from .solvers import DEFAULT, GROUPS, NEWTON, available
from .threads import compare

GROWTH_LIMIT = 300.0


def _parser() -> argparse.ArgumentParser:
    epilog = f"Problems: {', '.join(LARGE)}. Solvers here: {', '.join(available())}."
    parser = argparse.ArgumentParser(
        "python -m asv_benchmarks.workloads.large", None, __doc__, epilog
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=LARGE, metavar="NAME", help="some of the problems")
    add("--seed", type=int, default=0, help="(0)")
    add("--limit", type=float, metavar="SECONDS", help="of CPU for each run (60; 300 for --growth)")
    add("--small", action="store_true", help="tiny sizes, to see that it runs")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--solvers", nargs="+", choices=available(), default=available(), metavar="SOLVER")
    add("--growth", action="store_true", help="the default's time from n = 1e5 to n = 1e6")
    add("--threads", action="store_true", help="its time on two threads over one, at n = 1e6")
    add("--hessians", action="store_true", help="its Hessians over damped Newton's, where convex")
    return parser


def _row(solver: str, run: Run) -> list[str]:
    seconds = f"{run.seconds:.2f}" if run.solved else f"unsolved at {run.seconds:.2f}"
    row = [solver, seconds, f"{run.own_seconds:.2f}", str(run.hessians)]
    return [*row, str(run.preconditioner or ""), f"{run.f:.8g}" if run.solved else "–"]


def _show(name: str, outcome: Outcome) -> Outcome:
    header = [f"{name}, n = {outcome.n:,}", "seconds", "own seconds", "Hessians", "preconditioner"]
    rows = [_row(solver, run) for solver, run in outcome.runs.items()]
    print(table([*header, "f"], rows), end="\n\n", flush=True)
    return outcome


def _ratios(
    outcomes: Mapping[str, Outcome], groups: Mapping[str, Collection[str]], measure: str
) -> str:
    """Empty if the default met no peer."""
    rows = []
    for title, peers in groups.items():
        if summary := summarise(outcomes, peers, measure):
            each = [ratio(outcome.runs, peers, measure) for outcome in outcomes.values()]
            figures = (*each, summary.mean, summary.worst)
            rows.append([title, *("–" if r is None else f"{r:.2f}" for r in figures)])
    title = f"the default's {'Hessians' if measure == 'hessians' else 'time'} over"
    return table([title, *outcomes, "geometric mean", "worst"], rows) if rows else ""


def _growth(sizes: Mapping[str, Sequence[int]], seed: int, limit: float) -> str:
    rows = []
    for name, pair in sizes.items():
        smaller, larger = (_show(name, heat(name, m, [DEFAULT], seed, limit)) for m in pair)
        rows.append([name, f"{larger.n / smaller.n:.1f}", f"{growth(smaller, larger):.1f}"])
    return table(["growth", "of n", "of the default's time"], rows)


def _threads(sizes: Mapping[str, int], seed: int) -> str:
    rows = []
    for name, m in sizes.items():
        one, two, same_bits = compare(Problem(FAMILIES[name](seed, m), products=False))
        own = one.own_seconds, two.own_seconds, two.own_seconds / one.own_seconds
        figures = (f"{x:.2f}" for x in (*own, one.seconds, two.seconds / one.seconds))
        rows.append([f"{name}, n = {one.x.size:,}", *figures, "yes" if same_bits else "NO"])
    own_titles = ["own seconds on one", "on two", "two over one"]
    return table(["threads", *own_titles, "all seconds on one", "two over one", "same bits"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    if args.limit is not None and not args.limit > 0:
        parser.error("--limit must be a positive number of seconds")
    if args.seed < 0:
        parser.error("--seed must be at least 0")
    at_a_million = args.growth or args.threads
    offered = GROWTH if at_a_million else CONVEX if args.hessians else LARGE
    names = [name for name in offered if not args.only or name in args.only]
    if set(args.only or ()).difference(names):
        parser.error(f"--only must choose here from {', '.join(offered)}")
    solvers = [DEFAULT] if at_a_million else [DEFAULT, NEWTON] if args.hessians else args.solvers
    if args.small:
        warm_up(solvers, {names[0]: SMALL[names[0]]})
    else:
        warm_up(solvers)

    if args.threads:
        print(_threads({n: SMALL[n] if args.small else GROWTH[n][1] for n in names}, args.seed))
        return
    if args.growth:
        pairs = {n: (SMALL[n], 2 * SMALL[n]) if args.small else GROWTH[n] for n in names}
        print(_growth(pairs, args.seed, args.limit or GROWTH_LIMIT))
        return
    sizes = SMALL if args.small else CONVEX if args.hessians else LARGE
    limit = args.limit or LIMIT
    outcomes = {n: _show(n, heat(n, sizes[n], solvers, args.seed, limit)) for n in names}
    if args.hessians:
        print(_ratios(outcomes, {"damped Newton's": [NEWTON]}, "hessians"))
    else:
        print(_ratios(outcomes, GROUPS, "seconds"))
