"""Markdown tables of verdicts and costs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ..workloads.report import table
from .case import FORMS
from .judge import VERDICTS, Outcome
from .nist import ELSEWHERE

if TYPE_CHECKING:
    from .workload_cost import Cost

BySolver = Mapping[str, Sequence[Outcome]]


def case_line(part: str, solver: str, outcome: Outcome) -> str:
    said, seed, form, gap, calls, name, _ = outcome
    which = f"{part} {'start' if part == 'nist' else 'seed'} {seed:<4}"
    return f"- {solver:8} {which} {form:5} {said:13} gap {gap:8.1e} {calls:6} calls  {name}"


def _verdict_table(title: str, rows: Mapping[str, Sequence[Outcome]], nist: bool) -> str:
    columns = [*VERDICTS, ELSEWHERE] if nist else VERDICTS
    counts = {label: Counter(o.verdict for o in outcomes) for label, outcomes in rows.items()}
    lines = [[label, *(str(n[said]) for said in columns)] for label, n in counts.items() if n]
    return table([title, *columns], lines)


def part_table(part: str, results: BySolver) -> str:
    """One family, or NIST's regressions, by form."""
    rows = {
        f"{form}, {solver}": [o for o in outcomes if form in (o.form, "all")]
        for form in (*FORMS, "all")
        for solver, outcomes in results.items()
    }
    return _verdict_table(part, rows, part == "nist")


def summary_table(results: Mapping[str, BySolver]) -> str:
    rows = {
        f"{part}, {solver}": outcomes
        for part, by_solver in results.items()
        for solver, outcomes in by_solver.items()
    }
    return _verdict_table("all forms", rows, "nist" in results)


def cost_table(ratios: Mapping[str, Mapping[str, float]]) -> str:
    """`ratios` is by form, then by start."""
    starts = next(iter(ratios.values()))
    rows = [[form, *(f"{r:.2f}" for r in row.values())] for form, row in ratios.items()]
    return table(["calls over L-BFGS-B's on easy fits", *starts], rows)


def workload_table(costs: Mapping[str, "Cost"]) -> str:
    rows = [
        [label, f"{cost.mean:.2f}", str(len(cost.ratios)), ", ".join(cost.failures) or "none"]
        for label, cost in costs.items()
    ]
    return table(["tuned workloads", "calls over L-BFGS-B's", "compared", "failures"], rows)
