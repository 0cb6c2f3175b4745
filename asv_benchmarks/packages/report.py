"""The Markdown table of the packages, and the list of the solves where an2cls is worse."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from statistics import geometric_mean

from ..workloads.report import table
from .compare import Fit
from .solve import Run, Solve

COLUMNS = [
    "package",
    "solves",
    "failures: ours, SciPy's",
    "only we warn",
    "f higher, lower",
    "calls over SciPy's, with a gradient",
    "calls over SciPy's, f alone",
    "fits",
    "fits that raise or warn: with us, with SciPy",
]


def _call_ratio(solves: Sequence[Solve], has_gradient: bool) -> str:
    ratios = [
        s.ours.calls / s.scipy.calls
        for s in solves
        if s.has_gradient == has_gradient and s.ours.calls and not s.starts_at_minimum
    ]
    return f"{geometric_mean(ratios):.2f}" if ratios else "-"


def _row(package: str, fits: Sequence[Fit]) -> list[str]:
    solves = [solve for fit in fits for solve in fit.solves]
    return [
        package,
        str(len(solves)),
        f"{sum(not s.ours.success for s in solves)}, {sum(not s.scipy.success for s in solves)}",
        str(sum(bool(s.new_warnings) for s in solves)),
        f"{sum(s.higher for s in solves)}, {sum(s.lower for s in solves)}",
        _call_ratio(solves, has_gradient=True),
        _call_ratio(solves, has_gradient=False),
        str(len(fits)),
        f"{sum(bool(f.our_complaint) for f in fits)}, {sum(bool(f.scipy_complaint) for f in fits)}",
    ]


def package_table(results: Mapping[str, Sequence[Fit]]) -> str:
    return table(COLUMNS, [_row(package, fits) for package, fits in results.items()])


def _short(text: str) -> str:
    return textwrap.shorten(text, 140, placeholder=" ...")


def _ending(run: Run) -> str:
    verdict = "success" if run.success else f"failure ({_short(run.message)})"
    return f"f = {run.f:.9g}, {run.calls} calls, {verdict}"


def worse_lines(package: str, fits: Sequence[Fit]) -> Iterator[str]:
    """A line for each solve where we are worse, and for each fit that complains only with us."""
    for fit in fits:
        for s in fit.solves:
            if s.worse:
                parts = [f"ours {_ending(s.ours)}", f"{s.method} {_ending(s.scipy)}"]
                parts += map(_short, s.new_warnings)
                yield f"- {package}, {fit.name}, n = {s.n}: {'; '.join(parts)}"
        if fit.our_complaint and not fit.scipy_complaint:
            yield f"- {package}, {fit.name}, only with us: {_short(fit.our_complaint)}"
