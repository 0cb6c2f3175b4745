"""Markdown tables, and lines on single runs."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import geometric_mean
from typing import Any

from ..verdicts.judge import FALSE_FAILURE, FALSE_SUCCESS, TRUE_SUCCESS, VERDICTS
from ..verdicts.nist import ELSEWHERE
from ..workloads.report import table
from . import equations, nist
from .large import NEAR, Trace
from .solve import FORMS, MINPACK, SOLVERS


def _rows(outcomes: Sequence[Any]) -> Iterator[tuple[str, list[Any]]]:
    for form in FORMS:
        for solver in SOLVERS:
            if own := [o for o in outcomes if (o.form, o.solver) == (form, solver)]:
                yield f"{form}, {solver}", own


def _counts(outcomes: Sequence[Any], *verdicts: str) -> list[str]:
    return [str(sum(o.verdict == said for o in outcomes)) for said in verdicts]


def _ratio(own: Sequence[Any], others: Sequence[Any], peer: str, field: str) -> str:
    """Return the geometric mean over the runs that `peer` also has among `others`."""
    theirs = {(o.name, o.form): getattr(o.run, field) for o in others if o.solver == peer}
    pairs = [(getattr(o.run, field), theirs.get((o.name, o.form))) for o in own]
    ratios = [a / b for a, b in pairs if a and b]
    return f"{geometric_mean(ratios):.2f}" if ratios else "–"


def nist_table(outcomes: Sequence[nist.Outcome]) -> str:
    rows, size = [], len({o.name for o in outcomes})
    for label, own in _rows(outcomes):
        accurate = [o for o in own if o.digits >= nist.PARAMETER_DIGITS]
        with_errors = sum(o.error_digits >= nist.ERROR_DIGITS for o in accurate)
        row = [label, str(len(accurate)), str(with_errors)]
        row += _counts(own, FALSE_SUCCESS, FALSE_FAILURE)
        rows.append(row + [_ratio(own, outcomes, MINPACK, f) for f in ("calls", "seconds")])
    header = [f"NIST, {size} runs", "six digits", "and four in the standard errors"]
    return table([*header, FALSE_SUCCESS, FALSE_FAILURE, "calls over lm's", "time over lm's"], rows)


def moved_table(outcomes: Sequence[nist.Outcome]) -> str:
    columns, size = [*VERDICTS, ELSEWHERE], len({o.name for o in outcomes})
    rows = [[label, *_counts(own, *columns)] for label, own in _rows(outcomes)]
    return table([f"NIST, {size} moved starts", *columns], rows)


def equations_table(title: str, outcomes: Sequence[equations.Outcome]) -> str:
    """Calls are compared on the problems that both solvers solve."""
    rows, solved = [], [o for o in outcomes if o.solved]
    for label, own in _rows(outcomes):
        good = [o for o in own if o.solved]
        row = [label, str(len(good)), *_counts(own, *VERDICTS)]
        rows.append([*row, _ratio(good, solved, "trf", "calls")])
    size = len({o.name for o in outcomes})
    return table([f"{size} {title}", "solved", *VERDICTS, "calls over trf's"], rows)


def large_table(name: str, traces: Mapping[str, Trace]) -> str:
    least, rows = min(trace.costs[-1] for trace in traces.values()), []
    for solver, trace in traces.items():
        i = trace.reaches(least)
        near = ["–", "–"] if i is None else [f"{trace.seconds[i]:.2f}", str(i)]
        end = [f"{trace.seconds[-1]:.2f}", f"{trace.costs[-1]:.8g}", trace.ending]
        rows.append([solver, *near, *end])
    near = [f"seconds to within {NEAR:.1%}", "steps to there"]
    return table([name, *near, "seconds in all", "cost", "ending"], rows)


def _line(o: Any, figures: str) -> str:
    line = f"- {o.name}, {o.form}, {o.solver}: {o.verdict}, {figures}, {o.run.calls} calls"
    return line if o.run.success else f"{line}. {o.run.message}"


def nist_lines(outcomes: Sequence[nist.Outcome]) -> Iterator[str]:
    """Only the given starts must give the certified digits, since terms may change places."""
    for o in outcomes:
        figures, is_short = f"gap {o.gap:.1e}", False
        if o.error_digits is not None:
            figures += f", {o.digits:.1f} digits and {o.error_digits:.1f} in the standard errors"
            is_short = not (
                o.digits >= nist.PARAMETER_DIGITS and o.error_digits >= nist.ERROR_DIGITS
            )
        if is_short or o.verdict != TRUE_SUCCESS:
            yield _line(o, figures)


def equations_lines(outcomes: Sequence[equations.Outcome]) -> Iterator[str]:
    for o in outcomes:
        if o.verdict != TRUE_SUCCESS or not o.solved:
            yield _line(o, f"cost {o.run.cost:.9g}, polished {o.polished:.9g}, least {o.least:.9g}")
