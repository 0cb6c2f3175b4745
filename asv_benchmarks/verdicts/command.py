"""Count true and false reports of success and failure, with default options and no tolerance.

A success is false if f is more than 1e-4 above its least value, in the model's own units. A failure
is false if f is within 1e-8 of it. On NIST's regressions the limits are 1e-6 and 1e-10 of the
certified sum of squares, and a success at a point that a polish cannot improve is counted apart. A
run may call the function 20,000 times. Given f alone, a case has at most 15 unknowns.
"""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from . import cost, nist, nist_problems, report
from .families import FAMILIES
from .judge import TRUE_SUCCESS, Outcome, judge
from .solve import SOLVERS

PARTS = [*FAMILIES, "nist", "cost", "workloads"]


def _parser() -> argparse.ArgumentParser:
    epilog = f"Parts: {', '.join(PARTS)}. The last two always compare an2cls with L-BFGS-B."
    parser = argparse.ArgumentParser("python -m asv_benchmarks.verdicts", None, __doc__, epilog)
    add = parser.add_argument
    parts = "(all but workloads, and nist only with --nist)"
    add("--parts", nargs="+", choices=PARTS, metavar="PART", help=parts)
    seeds = "of each random family, STOP excluded (0 600 for fits, 0 60 for large, else 0 200)"
    add("--seeds", nargs=2, type=int, metavar=("FIRST", "STOP"), help=seeds)
    add("--solver", choices=SOLVERS, help="(both)")
    add("--nist", type=Path, metavar="FOLDER", help="where NIST's 27 .dat files are")
    add("-v", "--verbose", action="store_true", help="list each case that is not a true success")
    return parser


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    args = parser.parse_args(arguments)
    args.parts = args.parts or [*FAMILIES, *(["nist"] if args.nist else []), "cost"]
    if args.seeds and not 0 <= args.seeds[0] < args.seeds[1]:
        parser.error("--seeds needs 0 <= FIRST < STOP")
    if "nist" in args.parts:
        if args.nist is None:
            parser.error("the part nist needs --nist FOLDER")
        if missing := nist_problems.missing(args.nist):
            parser.error(f"{args.nist} lacks {', '.join(missing)}")
    return args


def _outcomes(part: str, solver: str, args: argparse.Namespace) -> Iterable[Outcome]:
    if part == "nist":
        return nist.judge_all(args.nist, solver)
    seeds = range(*args.seeds) if args.seeds else FAMILIES[part].seeds
    return (judge(part, seed, solver) for seed in seeds)


def _judge_part(part: str, args: argparse.Namespace) -> report.BySolver:
    results: dict[str, list[Outcome]] = {s: [] for s in SOLVERS if args.solver in (None, s)}
    listed = False
    for solver, outcomes in results.items():
        for outcome in _outcomes(part, solver, args):
            outcomes.append(outcome)
            if args.verbose and outcome.verdict != TRUE_SUCCESS:
                print(report.case_line(part, solver, outcome), flush=True)
                listed = True
    if listed:
        print()
    return results


def _cost_table() -> str:
    ratios = {form: {s: cost.cost(form, s) for s in cost.STARTS} for form in ("jac", "f")}
    return report.cost_table(ratios)


def _workload_table() -> str:
    try:
        from .workload_cost import costs
    except ModuleNotFoundError as error:
        raise SystemExit(f'{error}\nThe workloads need: pip install -e ".[bench]"') from None
    return report.workload_table(costs())


def main(arguments: Sequence[str] | None = None) -> None:
    args, results = _parse(arguments), {}
    for part in args.parts:
        if part == "cost":
            text = _cost_table()
        elif part == "workloads":
            text = _workload_table()
        else:
            results[part] = _judge_part(part, args)
            text = report.part_table(part, results[part])
        print(text, end="\n\n", flush=True)
    if len(results) > 1:
        print(report.summary_table(results))
