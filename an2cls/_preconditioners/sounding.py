"""A first diagonal for the memory of curvature, where the unknowns are in widely different units.

The memory would learn it in a few steps. But on a rugged function those steps, taken in the wrong
units, have by then carried the stiffest unknowns across many valleys.
"""

import math

import numpy as np

from .._linalg.operators import Operator
from .._linalg.space import Space
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array

SHARE = 0.25  # of the entries, that must lie far above their geometric mean, and as many below:
FAR_IN_X, FAR_IN_H = 0.5, 1.0  # by this many decades. A few stiff unknowns are no matter of units
PRODUCTS, ROUNDS = 3, 3
RANGE = 1e100  # of the sizes of the rows


def first_diagonal(problem: Problem, point: Point, hessian: Operator) -> Array | None:
    """Return h that brings the rows of √h H √h to one size (Ruiz), if x, g and H call for it."""
    space, rng, root = problem.space, np.random.default_rng(0), np.ones(point.x.size)
    telling = (point.x, point.g) if space.count(point.x != 0) else (point.g,)
    if not all(_is_spread(space, abs(v), FAR_IN_X) for v in telling):
        return None
    for turn in range(ROUNDS):
        sizes = np.zeros(root.size)
        for _ in range(PRODUCTS):
            problem.budget.check_time()
            problem.budget.charge(1)
            image = hessian.apply(root * space.random(rng))
            space.synchronise()
            with np.errstate(all="ignore"):
                np.hypot(sizes, root * image, out=sizes)
        typical = space.norm(sizes) / math.sqrt(space.order)
        if not 1 / RANGE < typical < RANGE or not (turn or _is_spread(space, sizes, FAR_IN_H)):
            return None
        root /= np.sqrt(np.where(sizes * RANGE > typical, sizes, typical))
    return (root / 10 ** _mean(space, np.log10(root))) ** 2


def _mean(space: Space, values: Array) -> float:
    total, count = space.total(np.array([values.sum(), values.size])).tolist()
    return total / (count or 1)


def _is_spread(space: Space, sizes: Array, decades: float) -> bool:
    logs = np.log10(sizes[sizes > 0])
    logs -= _mean(space, logs)
    return min(space.count(logs > decades), space.count(logs < -decades)) >= SHARE * space.order
