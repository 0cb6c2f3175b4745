"""Run the fits of real packages, with only `method=` changed to an2cls in their calls to SciPy.

Each solve is run by SciPy's method and then by an2cls, and the package gets an2cls's result. Calls
with constraints or a derivative-free method go to SciPy and are not counted. A failure is a result
without success, or an exception. Only we warn if we give a category of warning that SciPy's run
does not. f is higher or lower if it differs by more than 1e-6 relative. Calls are those of the
function or of its gradient, whichever are more. Their ratio is a geometric mean that leaves out the
starts at the minimum, where SciPy makes at most 2 calls. The last column counts the fits that raise
or give a ConvergenceWarning, and each fit is also run with SciPy alone for it.
"""

import argparse
from collections.abc import Callable, Sequence
from importlib import import_module

from . import report
from .compare import compare
from .fits import MODULES, Fits


def _parser() -> argparse.ArgumentParser:
    epilog = f"Names: {', '.join(MODULES)}."
    parser = argparse.ArgumentParser("python -m asv_benchmarks.packages", None, __doc__, epilog)
    add = parser.add_argument
    add("--only", nargs="+", choices=MODULES, default=list(MODULES), metavar="NAME", help="(all)")
    worse = "list each solve where only we fail or warn, or where we end higher"
    add("-v", "--verbose", action="store_true", help=worse)
    return parser


def load(package: str) -> Callable[[], Fits]:
    try:
        return import_module(f".fits.{MODULES[package]}", __package__).fits
    except ModuleNotFoundError as error:
        advice = f'The fits of {package} need: pip install -e ".[packages]"'
        raise SystemExit(f"{error}\n{advice}") from None


def main(arguments: Sequence[str] | None = None) -> None:
    args, results, listed = _parser().parse_args(arguments), {}, False
    loaded = {package: load(package) for package in args.only}  # fail before any long run
    for package, fits in loaded.items():
        results[package] = compare(fits)
        if args.verbose:
            for line in report.worse_lines(package, results[package]):
                print(line, flush=True)
                listed = True
    if listed:
        print()
    print(report.package_table(results))
