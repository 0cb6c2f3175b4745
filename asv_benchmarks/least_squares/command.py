"""Compare an2cls with SciPy's lm and trf, with default options, in CPU seconds on one thread.

A Jacobian counts as one call for each unknown, and ratios are geometric means. A polish is a run
of SciPy with tight tolerances, from the point that a solver returned.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..verdicts import nist_problems
from . import bundle, equation_problems, equations, large, nist, pose_graph, report
from .solve import SOLVERS

NIST = """NIST's 27 regressions, from both starts and from moved ones. A success is false if the
cost is above the certified by more than 1e-6 of it, and a polish lowers it by as much."""
EQUATIONS = """The small nonlinear equations of S2MPJ. A run has solved one if it is within 1e-4 of
the least cost that any run or polish finds. A success is false if a polish lowers the cost by more
than 1e-4 of it and the residuals' norm exceeds 1e-6. A failure is false within 1e-8 of the least
cost. A run that takes more than 10 seconds has failed."""
LARGE = """A bundle adjustment and a pose graph, which are synthetic unless files are given. The
least cost is the lowest that any solver reaches."""


def _nist(args: argparse.Namespace) -> Iterator[str]:
    datasets = [nist_problems.read(args.folder, name) for name in nist_problems.MODELS]
    given = [o for data in datasets for o in nist.from_given_starts(data, args.solvers)]
    if args.verbose:
        yield "\n".join(report.nist_lines(given))
    yield report.nist_table(given)
    seeds = range(*args.seeds)
    if moved := [o for data in datasets for o in nist.from_moved_starts(data, args.solvers, seeds)]:
        if args.verbose:
            yield "\n".join(report.nist_lines(moved))
        yield report.moved_table(moved)


def _equations(args: argparse.Namespace) -> Iterator[str]:
    problems = [equation_problems.load(name) for name in args.only or equation_problems.names()]
    titles = {True: "systems that lm accepts", False: "bounded or underdetermined systems"}
    for suits, title in titles.items():
        chosen = [p for p in problems if equations.suits_minpack(p) == suits]
        if outcomes := [o for p in chosen for o in equations.judge(p, args.solvers)]:
            if args.verbose:
                yield "\n".join(report.equations_lines(outcomes))
            yield report.equations_table(title, outcomes)


def _large(args: argparse.Namespace) -> Iterator[str]:
    if args.only != "poses":
        scene = bundle.read(args.bal) if args.bal else bundle.synthetic(args.seed)
        traces = large.race(problem := scene.problem(), args.solvers, args.limit)
        if args.ceres:
            traces["Ceres"] = large.ceres_trace(scene, args.ceres)
        yield report.large_table(problem.name, traces)
    if args.only != "bundle":
        problem = pose_graph.read(args.graph) if args.graph else pose_graph.synthetic(args.seed)
        yield report.large_table(problem.name, large.race(problem, args.solvers, args.limit))


def _file(word: str) -> Path:
    if not Path(word).is_file():
        raise argparse.ArgumentTypeError(f"there is no file {word}")
    return Path(word)


def _nist_folder(word: str) -> Path:
    if missing := nist_problems.missing(Path(word)):
        raise argparse.ArgumentTypeError(f"{word} lacks {', '.join(missing)}")
    return Path(word)


def _equation_name(word: str) -> str:
    if word not in equation_problems.names():
        raise argparse.ArgumentTypeError(f"{word} is not among the small equations of S2MPJ")
    return word


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m asv_benchmarks.least_squares", None, __doc__)
    parts = parser.add_subparsers(required=True, metavar="PART", prog=parser.prog)

    def part(name, text, tables, solvers):
        own = parts.add_parser(name, help=text, description=text)
        own.set_defaults(tables=tables)
        own.add_argument("--solvers", nargs="+", choices=solvers, default=solvers, help="(all)")
        return own.add_argument

    verbose = "list each run that falls short"
    add = part("nist", NIST, _nist, list(SOLVERS))
    add("folder", type=_nist_folder, metavar="FOLDER", help="where NIST's 27 .dat files are")
    seeds = "of the moved starts, STOP excluded (0 5)"
    add("--seeds", nargs=2, type=int, default=(0, 5), metavar=("FIRST", "STOP"), help=seeds)
    add("-v", "--verbose", action="store_true", help=verbose)

    add = part("equations", EQUATIONS, _equations, list(SOLVERS))
    add("--only", nargs="+", type=_equation_name, metavar="NAME", help="problems, such as POWELLBS")
    add("-v", "--verbose", action="store_true", help=verbose)

    add = part("large", LARGE, _large, list(large.SOLVERS))
    add("--bal", type=_file, metavar="FILE", help="from Bundle Adjustment in the Large")
    add(
        "--graph", type=_file, metavar="FILE", help="such as Data/w10000.graph in the package gtsam"
    )
    add("--ceres", type=_file, metavar="PROGRAM", help="built from ceres.cc, which says how")
    add("--seed", type=int, default=0, help="of the synthetic problems (0)")
    add("--limit", type=float, default=20.0, metavar="SECONDS", help="for each run in Python (20)")
    add("--only", choices=["bundle", "poses"], help="(both)")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    args = _parser().parse_args(arguments)
    for text in filter(None, args.tables(args)):
        print(text, end="\n\n", flush=True)
