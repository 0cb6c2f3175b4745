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
# Up to this n, the diagonal is measured before secant steps where the entries of g span this
# ratio. Unknowns of one size give such a ratio in under 1% of starts.
FEW_UNKNOWNS, GRADIENT_SPREAD = 30, 1e4
DIFFERENCE = 1e-6  # relative; it gives a digit of the curvature even in float32


def diagonal_by_differences(problem: Problem, point: Point) -> Array | None:
    """Return 1/|Hᵢᵢ| from one gradient for each unknown, if they are few and g calls for it."""
    space, x, sizes = problem.space, point.x, abs(point.g)
    if space.order > FEW_UNKNOWNS or problem.gradients.order or not space.sums_are_free:
        return None
    if not sizes.max() > GRADIENT_SPREAD * sizes.min(where=sizes > 0, initial=math.inf):
        return None
    with np.errstate(all="ignore"):
        # An unknown that is zero has no size, but the distance over which it would change f.
        distances = np.where(x != 0, abs(x), abs(point.f) / sizes)
        distances[~((distances > 0) & (distances < math.inf))] = 1.0
        curvatures = np.zeros(x.size)
        for i, move in enumerate(np.diag(DIFFERENCE * distances)):
            problem.budget.check_time()
            problem.budget.charge(1)
            near = problem.domain.reflect(x, move)
            curvatures[i] = abs((problem.gradients.at(near)[i] - point.g[i]) / (near[i] - x[i]))
        # Near an inflection, take the least curvature that a sum of squares would have.
        curvatures = np.fmax(curvatures, sizes * sizes / (2 * abs(point.f) or math.inf))
        curvatures[~(curvatures > 0)] = np.nanmax(curvatures)
        diagonal = 1 / curvatures
    return diagonal if ((diagonal > 1 / RANGE) & (diagonal < RANGE)).all() else None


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
