"""Markdown tables that set our solvers against the others."""

from collections.abc import Iterable, Iterator, Sequence
from math import isnan
from pathlib import Path

from .figures import Results, heights, ratio, solved
from .plots import profiles
from .solvers import is_ours

TIMES = {"seconds": "wall time", "own_seconds": "own time"}
MEASURES = {"points": "points", "hessp": "products"} | TIMES


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        return (
            str(value) if not isinstance(value, float) else "–" if isnan(value) else f"{value:.2f}"
        )

    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def pooled(by_set: dict[str, Results]) -> Results:
    solvers = next(iter(by_set.values()))
    return {s: [run for results in by_set.values() for run in results[s]] for s in solvers}


def _solved_table(by_set: dict[str, Results]) -> str:
    results = pooled(by_set)
    columns = by_set | ({"all": results} if len(by_set) > 1 else {})
    sizes = [f"{name} ({len(next(iter(part.values())))})" for name, part in columns.items()]
    pi, rows = heights(results, "points"), []
    for solver, runs in results.items():
        errors = [run["error"] for run in runs if "error" in run]
        late, counts = errors.count("time"), [solved(part[solver]) for part in columns.values()]
        rows.append([solver, *counts, late, len(errors) - late, pi[solver]])
    return table(["solved by", *sizes, "time-outs", "crashes", "π (points)"], rows)


def _ratio_table(
    results: Results,
    title: str,
    pairs: dict[str, tuple[str, str]],
    measures: dict[str, str] = MEASURES,
) -> str:
    rows = []
    for name, (top, bottom) in pairs.items():
        a, b = results[top], results[bottom]
        both = sum(x["solved"] and y["solved"] for x, y in zip(a, b, strict=True))
        rows.append([name, both, *(ratio(a, b, measure) for measure in measures)])
    return table([title, "both solve", *measures.values()], rows)


def head_to_head(by_set: dict[str, Results], stem: Path) -> Iterator[str]:
    """Each of our solvers over every other solver."""
    results = pooled(by_set)
    yield _solved_table(by_set)
    for ours in filter(is_ours, results):
        if pairs := {other: (ours, other) for other in results if other != ours}:
            yield _ratio_table(results, f"{ours} over", pairs)
    yield _plot(results, stem)


def by_calls(function: str, by_set: dict[str, Results], stem: Path) -> Iterator[str]:
    """The first solver over every other, by the calls of `function`."""
    results, calls = pooled(by_set), f"calls of {function}"
    first, *others = results
    pairs = {other: (first, other) for other in others}
    yield _solved_table(by_set)
    yield _ratio_table(results, f"{first} over", pairs, {function: calls} | TIMES)
    panels = {calls: (results, function), "wall time": (results, "seconds")}
    yield profiles(stem.with_suffix(".png"), panels)


def over_first(by_set: dict[str, Results], stem: Path) -> Iterator[str]:
    """Every other solver over the first."""
    results = pooled(by_set)
    first, *others = results
    yield _solved_table(by_set)
    yield _ratio_table(results, f"over {first}", {other: (other, first) for other in others})
    yield _plot(results, stem)


def set_by_set(by_set: dict[str, Results], stem: Path) -> Iterator[str]:
    for name, results in by_set.items():
        yield f"## The {name} set"
        yield from head_to_head({name: results}, stem.with_name(f"{stem.name}-{name}"))


def _plot(results: Results, stem: Path) -> str:
    panels = {"points evaluated": (results, "points")}
    counted = {s: runs for s, runs in results.items() if any(run.get("hessp") for run in runs)}
    if len(counted) > 1:
        panels["Hessian products"] = counted, "hessp"
    return profiles(stem.with_suffix(".png"), panels | {"wall time": (results, "seconds")})
