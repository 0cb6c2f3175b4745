"""Run a suite of solvers on the CUTEst problems, and write its tables and plots.

Every run is saved as it ends and is shared among the suites, so a command resumes when repeated.
"""

import argparse
import gc
import math
import sys
import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from .collection import SETS, Entry, listed, load
from .figures import Results
from .journal import Journal, source_version
from .processes import run_all
from .rules import Runner
from .solvers import SOLVERS, is_ours
from .suites import SUITES
from .warm_up import warm_up

RESULTS = Path(__file__).resolve().parents[2] / "results" / "cutest"

Plan = dict[Entry, list[str]]  # the solvers for each problem


def _parser() -> argparse.ArgumentParser:
    epilog = f"Solvers: {', '.join(SOLVERS)}."
    parser = argparse.ArgumentParser("python -m asv_benchmarks.cutest", None, __doc__, epilog)
    add = parser.add_argument
    add("suite", choices=SUITES)
    add("--sets", nargs="+", choices=SETS, help="in place of the suite's sets")
    add("--solvers", nargs="+", choices=SOLVERS, metavar="SOLVER", help="in place of its solvers")
    add("--only", nargs="+", default=(), metavar="NAME", help="problems, as WOODS or WOODS-4000")
    add("--half", choices=["tune", "confirm"], help="one half of the problems")
    add("--perturb", type=int, metavar="SEED", help="move each entry of x0 by up to 10%%")
    add("--limit", type=float, default=20, metavar="SECONDS", help="for each run (20)")
    add("--jobs", type=int, default=1, help="runs at a time (1)")
    add("--redo", nargs="+", default=(), metavar="SOLVER", help="run anew; 'an2cls*' is a pattern")
    add("--output", type=Path, default=RESULTS, metavar="FOLDER", help="(results/cutest)")
    return parser


def _plan(args: argparse.Namespace) -> Plan:
    if not 0 < args.limit < math.inf:
        raise ValueError("--limit must be a positive number of seconds")
    if args.jobs < 1:
        raise ValueError("--jobs must be at least 1")
    if args.perturb is not None and args.perturb < 0:
        raise ValueError("--perturb must be at least 0")
    usual = SUITES[args.suite].solvers
    if args.suite == "paper" and (
        "bounded" in (args.sets or ()) or set(args.solvers or ()) - set(usual["small"])
    ):
        raise ValueError("--sets and --solvers must be among the paper's for this suite")
    plan = {
        entry: list(dict.fromkeys(args.solvers or usual.get(entry.set, next(iter(usual.values())))))
        for entry in listed(args.sets or usual, args.half, args.only)
    }
    if not plan:
        raise ValueError("--only and --half leave no problem")
    for pattern in args.redo:
        if not any(fnmatchcase(s, pattern) for solvers in plan.values() for s in solvers):
            raise ValueError(f"--redo {pattern} matches none of the suite's solvers")
    return plan


def _complete(plan: Plan, journal: Journal, version: str, args: argparse.Namespace) -> None:
    """Do the runs that the journal lacks."""
    for entry, solvers in plan.items():
        for solver in solvers:
            if any(fnmatchcase(solver, pattern) for pattern in args.redo):
                journal.forget(solver, entry.label)
    todo = {e: [s for s in solvers if not journal.get(s, e.label)] for e, solvers in plan.items()}
    if not (total := sum(map(len, todo.values()))):
        return
    print(f"{total} of {sum(map(len, plan.values()))} runs to do. Warming up.", file=sys.stderr)
    warm_up({solver for solvers in todo.values() for solver in solvers})
    gc.freeze()  # or a collection in a timed run would walk, and so copy, the whole heap

    def tasks() -> Iterator[tuple[tuple[str, str], Runner, Any]]:
        for entry, solvers in todo.items():
            if solvers:
                problem = load(entry.name, *entry.arguments, seed=args.perturb)
                yield from (((s, entry.label), SOLVERS[s], problem) for s in solvers)

    start, end = time.monotonic(), "\x1b[K\r" if sys.stderr.isatty() else "\n"
    for count, ((solver, label), run) in enumerate(run_all(tasks(), args.limit, args.jobs), 1):
        journal.add(solver, label, run | ({"version": version} if is_ours(solver) else {}))
        outcome = run.get("error", "solved" if run["solved"] else "not solved")[:60]
        progress = f"{count}/{total} {time.monotonic() - start:5.0f} s"
        print(f"{progress}  {label:18}{solver:26}{outcome}", end=end, file=sys.stderr, flush=True)
    print(file=sys.stderr)


def _write_report(plan: Plan, journal: Journal, version: str, args: argparse.Namespace) -> None:
    by_set: dict[str, Results] = {}
    outdated = set()
    for entry, solvers in plan.items():
        for solver in solvers:
            run = journal.get(solver, entry.label)
            assert run is not None
            by_set.setdefault(entry.set, {}).setdefault(solver, []).append(run | {"n": entry.n})
            if run.get("version", version) != version:
                outdated.add(solver)
    seed = None if args.perturb is None else f"seed{args.perturb}"
    parts = [args.suite, *(args.sets or ()), args.half, seed]
    parts.append("selection" if args.only or args.solvers else None)
    stem = args.output / "-".join(filter(None, parts))
    blocks = [f"# {stem.name}", f"{len(plan)} problems, at most {args.limit:g} s a run."]
    if outdated:
        blocks.append(f"an2cls has changed since some runs of {', '.join(sorted(outdated))}.")
    text = "\n\n".join([*blocks, *SUITES[args.suite].report(by_set, stem)]) + "\n"
    stem.with_suffix(".md").write_text(text, encoding="utf-8")
    print(f"{text}\nWritten to {stem}.md")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    try:
        plan = _plan(args)
    except ValueError as error:
        parser.error(str(error))
    journal = Journal(args.output / "runs.jsonl", args.limit, args.perturb)
    version = source_version()
    _complete(plan, journal, version, args)
    _write_report(plan, journal, version, args)
