"""Convex fits in the designs, units and starts that people have, and a few with no minimum."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds

from .case import Array, Case, pick
from .regression import LOSSES, regression
from .units import in_random_units

SIZES = (2, 3, 6, 15, 25, 40, 100)
DESIGNS = ("plain", "plain", "uncentred", "collinear", "graded", "dated", "redundant", "penalty")
REGULAR_LOSSES = ("squares", "robust", "logistic", "poisson")


def _funnel(rng: np.random.Generator, n: int) -> Case:
    """Neal's funnel with data: f falls without bound as the log of the spread, x[0], falls."""
    y = rng.standard_normal(n - 1) / 2

    def fun(x: Array) -> float:
        return (((x[1:] - y) ** 2).sum() + np.exp(-2 * x[0]) * x[1:] @ x[1:]) / 2 + (n - 1) * x[0]

    def jac(x: Array) -> Array:
        w = np.exp(-2 * x[0])
        return np.r_[n - 1 - w * x[1:] @ x[1:], x[1:] * (1 + w) - y]

    def hess(x: Array) -> Array:
        w = np.exp(-2 * x[0])
        H = np.diag(np.r_[2 * w * x[1:] @ x[1:], np.full(n - 1, 1 + w)])
        H[0, 1:] = H[1:, 0] = -2 * w * x[1:]
        return H

    return Case(f"funnel n={n}", fun, jac, hess, np.zeros(n), lambda x: np.inf)


def with_random_start(case: Case, rng: np.random.Generator) -> Case:
    """Keep the start ("cold"), or move it near the answer ("warm") or to it ("solved")."""
    start, x0 = pick(rng, ["cold", "cold", "cold", "warm", "solved"]), case.x0
    if start != "cold":
        distance = (start == "warm") * 10 ** rng.uniform(-9, -4)
        x0 = case.answer * (1 + distance * rng.standard_normal(x0.size))
    return replace(case, name=f"{case.name} {start}", x0=x0)


def draw(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    n = pick(rng, SIZES)
    if rng.random() < 0.03:
        return in_random_units(_funnel(rng, n), rng)
    case = with_random_start(regression(rng, n, pick(rng, DESIGNS), pick(rng, LOSSES)).case(), rng)
    if rng.random() < 0.2:  # bounds that are inactive at the minimiser
        lower = np.minimum(case.x0, case.answer) - abs(case.answer)
        case = replace(case, name=f"{case.name} bounded", bounds=Bounds(lower, np.inf))
    return in_random_units(case, rng)


def easy(seed: int, start: float | None) -> Case:
    """A well-conditioned fit, from zero or from this relative distance to its minimiser."""
    rng = np.random.default_rng(seed)
    kind = pick(rng, REGULAR_LOSSES)
    case = regression(rng, pick(rng, SIZES), "plain", kind).case()
    if start is None:
        return case
    return replace(case, x0=case.answer * (1 + start * rng.standard_normal(case.x0.size)))
