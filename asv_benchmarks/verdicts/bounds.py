"""Convex fits with active bounds, built from the KKT conditions.

Bounds are put through the minimiser x* of a fit, and m @ (x - x*) is added to f. The gradient at x*
is then m, which is >= 0 on a lower bound, <= 0 on an upper one and 0 off the bounds.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds

from .case import Array, Case, pick
from .fits import SIZES
from .regression import LOSSES, regression
from .units import in_random_units, translated

DESIGNS = ("plain", "plain", "plain", "uncentred", "collinear", "graded", "dated")
STARTS = ("inside", "inside", "on-bounds", "on-bounds", "warm", "solved")
LARGEST_FIRST_GAP = 1e6


def _roles(rng: np.random.Generator, n: int) -> Array:
    """Which bound is active for each unknown. One at least is lower or upper, and all may be."""
    kinds = pick(rng, [["lower"], ["upper"], ["lower", "upper"], ["lower", "upper", "fixed"]])
    roles = np.where(rng.random(n) < pick(rng, [0.1, 0.5, 0.5, 1]), rng.choice(kinds, n), "free")
    roles[rng.integers(n)] = pick(rng, kinds[:2])
    return roles


def _multiplier_sizes(rng: np.random.Generator, n: int, kind: str) -> Array:
    """In units of the norm of the design's column. If `kind` says so, half are tiny or zero."""
    sizes = 10 ** rng.uniform(-1, 3 if kind == "large" else 1, n)
    small = {"tiny": 10 ** rng.uniform(-12, -3, n), "zero": 0}.get(kind, sizes)
    return np.where(rng.random(n) < 0.5, small, sizes)


def _displacement(rng: np.random.Generator, fit: Case, inward: Array, start: str) -> Array:
    """A feasible x0 - x*, short enough that an exponential loss does not overflow."""
    size = {"warm": 10 ** rng.uniform(-9, -4), "solved": 0}.get(start, 1)
    step = size * inward * abs(fit.answer) * rng.uniform(0.5, 1.5, inward.size)
    with np.errstate(over="ignore"):
        while not fit.gap(fit.answer + step) <= LARGEST_FIRST_GAP:
            step /= 2
    return step


def draw(seed: int) -> Case:
    rng = np.random.default_rng([seed, 1])
    n = pick(rng, SIZES)
    model = regression(rng, n, pick(rng, DESIGNS), pick(rng, LOSSES))
    fit, answer, roles = model.case(), model.minimiser, _roles(rng, n)
    active, start = roles != "free", pick(rng, STARTS)
    kind = pick(rng, ["ordinary", "large", "tiny", "zero"])
    signs = np.select([roles == "lower", roles == "upper"], [1, -1], rng.choice([-1, 1], n))
    multipliers = active * signs * _multiplier_sizes(rng, n, kind)
    multipliers *= np.linalg.norm(model.design, axis=0)

    stays = (roles == "fixed") | (active & (start == "on-bounds") & (rng.random(n) < 0.5))
    x0 = answer + _displacement(rng, fit, signs * ~stays, start)

    # Half of the other bounds are finite. The start may lie on those, and then has to leave them.
    below, above = np.where(rng.random((2, n)) < 0.5, abs(answer), np.inf)
    lower, upper = np.minimum(x0, answer) - below, np.maximum(x0, answer) + above
    if start == "on-bounds":
        lower = np.where((x0 < answer) & np.isfinite(lower), x0, lower)
        upper = np.where((x0 > answer) & np.isfinite(upper), x0, upper)
    lower = np.where(np.isin(roles, ["lower", "fixed"]), answer, lower)
    upper = np.where(np.isin(roles, ["upper", "fixed"]), answer, upper)

    counts = f"active={active.sum()} fixed={(roles == 'fixed').sum()}"
    case = replace(
        fit,
        name=f"{fit.name} {counts} multipliers={kind} {start}",
        fun=lambda x: fit.fun(x) + multipliers @ (x - answer),
        jac=lambda x: fit.jac(x) + multipliers,
        x0=x0,
        gap=lambda x: fit.gap(x) + float(multipliers @ (x - answer)),
        bounds=Bounds(lower, upper),
    )
    if rng.random() < 0.5:  # the commonest bound is zero
        case = translated(replace(case, name=f"{case.name} at-zero"), -answer * active)
    return in_random_units(case, rng)
