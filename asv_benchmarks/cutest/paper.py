"""The paper's tables and profiles, with the published figures beside ours."""

from collections.abc import Iterator
from math import nan
from pathlib import Path
from statistics import fmean

from .collection import UNCONSTRAINED
from .figures import Results, heights, solved
from .plots import profiles
from .report import table
from .rules import Run

# π and ρ on the small, medium and large sets. AR2F's printed 81.381 is read as 27/33.
EXACT = {
    "AN2CLSE": ((0.91, 93.68), (0.90, 91.48), (0.83, 84.84)),
    "AN2CE": ((0.90, 93.68), (0.89, 92.61), (0.76, 78.78)),
    "AR2F": ((0.89, 91.57), (0.88, 91.48), (0.79, 81.81)),
    "TR2E": ((0.88, 90.57), (0.85, 89.36), (0.74, 78.78)),
}
KRYLOV = {
    "AN2CLSK": ((0.89, 91.57), (0.90, 91.48), (0.86, 87.87)),
    "AN2CK": ((0.89, 92.63), (0.90, 92.61), (0.85, 87.87)),
    "AR2K": ((0.90, 92.63), (0.89, 91.48), (0.82, 84.84)),
    "TR2K": ((0.88, 90.57), (0.84, 88.23), (0.76, 81.81)),
}
PER_UNKNOWN = {"AN2CLSK": ("< 0.69", "< 0.05", "< 0.01")}
CURVATURE = {"AN2CLSK": ("0.13", "0.02", "0"), "AN2CLSE": ("< 1",) * 3, "AN2CE": ("< 1",) * 3}


def _pi_and_rho(by_set: dict[str, Results], published: dict) -> str:
    rows: dict[str, list[str]] = {}
    for name, results in by_set.items():
        for solver, pi in heights(results, "iterations").items():
            runs, theirs = results[solver], published[solver][UNCONSTRAINED.index(name)]
            rho = 100 * solved(runs) / len(runs)
            cells = f"{pi:.2f} ({theirs[0]:.2f})", f"{rho:.1f} ({theirs[1]:.1f})"
            rows.setdefault(solver, [solver]).extend(cells)
    return table(["method", *(f"{x} {name}" for name in by_set for x in "πρ")], rows.values())


def _work(solver: str, name: str, runs: list[Run]) -> list[object]:
    """Runs that timed out left no counts. The others count whether or not they solved."""

    def beside(value: float, published: dict) -> str:
        theirs = f" ({published[solver][UNCONSTRAINED.index(name)]})" if solver in published else ""
        return f"{value:.3g}{theirs}"

    ended = [run for run in runs if run.get("iterations")]
    late = sum(run.get("error") == "time" for run in runs)
    products: list[object] = [nan, nan]
    share: object = nan
    if ended and solver in KRYLOV:
        rates = [(run["hessp"] / run["iterations"], run["n"]) for run in ended]
        products = [fmean(r for r, _ in rates), beside(fmean(r / n for r, n in rates), PER_UNKNOWN)]
    if ended and "curvature_steps" in ended[0]:
        steps, total = (sum(run[k] for run in ended) for k in ("curvature_steps", "iterations"))
        share = beside(100 * steps / total, CURVATURE)
    return [solver, name, f"{solved(runs)}/{len(runs)}", late, *products, share]


def report(by_set: dict[str, Results], stem: Path) -> Iterator[str]:
    yield "Published figures are in brackets. π is by iterations; ρ is the percentage solved."
    present = next(iter(by_set.values()))
    for title, published in [("Exact", EXACT), ("Krylov", KRYLOV)]:
        if solvers := [solver for solver in published if solver in present]:
            family = {name: {s: results[s] for s in solvers} for name, results in by_set.items()}
            yield f"## {title} variants"
            yield _pi_and_rho(family, published)
            panels = {f"{name} set, iterations": (r, "iterations") for name, r in family.items()}
            yield profiles(stem.with_name(f"{stem.name}-{title.lower()}.png"), panels)
    yield "## Work per iteration"
    columns = ["products per iteration", "and per unknown", "% curvature steps"]
    rows = [_work(s, name, results[s]) for s in present for name, results in by_set.items()]
    yield table(["method", "set", "solved", "time-outs", *columns], rows)
