"""Ratios and performance profiles. A solver's runs are a list, in the order of the problems."""

import numpy as np

from .rules import Run

Results = dict[str, list[Run]]
_ZERO = 1e-9


def costs(runs: list[Run], measure: str) -> np.ndarray:
    return np.array([max(r[measure], _ZERO) if r["solved"] else np.inf for r in runs])


def solved(runs: list[Run]) -> int:
    return sum(run["solved"] for run in runs)


def ratio(ours: list[Run], theirs: list[Run], measure: str) -> float:
    """Return the geometric mean of ours / theirs where both solve, and neither at no cost."""
    a, b = costs(ours, measure), costs(theirs, measure)
    both = np.isfinite(a + b) & (np.minimum(a, b) > _ZERO)
    return float(np.exp(np.log(a[both] / b[both]).mean())) if both.any() else np.nan


def relative_costs(results: Results, measure: str) -> dict[str, np.ndarray]:
    """Return each solver's costs over the best solver's, infinite where it failed."""
    table = np.array([costs(runs, measure) for runs in results.values()])
    with np.errstate(invalid="ignore"):
        relative = np.where(np.isfinite(table), table / table.min(axis=0), np.inf)
    return dict(zip(results, relative, strict=True))


def heights(results: Results, measure: str) -> dict[str, float]:
    """Return π, the mean height on [1, 10] of each solver's performance profile."""
    relative = relative_costs(results, measure)
    return {solver: float(np.clip((10 - r) / 9, 0, 1).mean()) for solver, r in relative.items()}
