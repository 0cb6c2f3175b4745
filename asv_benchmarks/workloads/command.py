"""Race an2cls against SciPy on the workloads, by calls and by time.

A run is solved when the gradient, projected if there are bounds, has fallen to 1e-6 of its first
norm at a point no higher than the start. Work is the calls of the function, which gives f and g
together, plus the Hessian products. an2cls has default options, its probe for a saddle included.
Each ratio is over the best peer on that problem among those that need no more than an2cls got.
"""

import argparse
from collections.abc import Sequence

from .figures import Results
from .race import LIMIT, SEEDS, race
from .report import family_table, summary_table
from .sets import FAMILIES, SETS
from .solvers import SOLVERS


def _parser() -> argparse.ArgumentParser:
    epilog = f"Workloads: {', '.join(FAMILIES)}. Solvers: {', '.join(SOLVERS)}."
    parser = argparse.ArgumentParser("python -m asv_benchmarks.workloads", None, __doc__, epilog)
    add = parser.add_argument
    add("--set", nargs="+", choices=SETS, default=list(SETS), help="(all)")
    add("--only", nargs="+", choices=FAMILIES, metavar="NAME", help="some of the workloads")
    add("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS), metavar="SOLVER")
    add("--seeds", nargs="+", type=int, default=SEEDS, metavar="SEED", help="(0 1)")
    add("--limit", type=float, default=LIMIT, metavar="SECONDS", help="of CPU for each run (10)")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    if not args.limit > 0:
        parser.error("--limit must be a positive number of seconds")
    if min(args.seeds) < 0:
        parser.error("--seeds must be at least 0")
    plan = {s: [name for name in SETS[s] if not args.only or name in args.only] for s in args.set}
    if outside := set(args.only or ()).difference(*plan.values()):
        parser.error(f"--only names workloads outside --set: {', '.join(sorted(outside))}")
    summaries = []
    for title, names in plan.items():
        results: Results = {}
        for name in names:
            results |= race([name], args.solvers, args.seeds, args.limit)
            print(family_table(name, results[name]), end="\n\n", flush=True)
        summaries.append(summary_table(title, results))
    print(*filter(None, summaries), sep="\n\n")
