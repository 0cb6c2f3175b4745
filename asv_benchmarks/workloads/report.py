"""Markdown tables of a race."""

from collections.abc import Sequence
from statistics import median

from .figures import Heat, Results, ratios, summarise


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def family_table(name: str, heats: list[Heat]) -> str:
    """Medians over the seeds, failed runs included."""
    rows = []
    for solver in heats[0]:
        solved, f, work, seconds, own, *_ = zip(*(heat[solver] for heat in heats), strict=True)
        row = [solver, f"{sum(solved)}/{len(heats)}", f"{median(work):.0f}"]
        row += [f"{median(seconds):.3f}", f"{median(own):.3f}"]
        values = [value for value, good in zip(f, solved, strict=True) if good]
        row.append(f"{median(values):.8g}" if values else "–")
        given = solver.removeprefix("an2cls-")
        for measure in ("work", "seconds"):
            compared = given != solver and (given, measure) != ("hess", "work")
            each = ratios(heats, given, measure) if compared else []
            row.append(f"{median(each):.2f}" if each else "")
        rows.append(row)
    return table(
        [name, "solved", "work", "seconds", "own seconds", "f", "work ratio", "time ratio"], rows
    )


def summary_table(title: str, results: Results) -> str:
    """Empty if an2cls met no peer."""
    rows = [
        [given, measure.replace("seconds", "time"), f"{s.mean:.2f}", f"{s.worst:.2f}", s.where]
        for (given, measure), s in summarise(results).items()
    ]
    header = [f"{title}, given", "over the best peer's", "geometric mean", "worst", "on"]
    return table(header, rows) if rows else ""
