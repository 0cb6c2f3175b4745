"""An initial diagonal for L-BFGS, where the unknowns are in widely different units.

L-BFGS would learn the scaling in a few steps. But on a function with many local minima, those badly
scaled steps have by then moved the unknowns of highest curvature far from where they started.
"""

import math

import numpy as np

from .._linalg.operators import Operator
from .._linalg.space import Space
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array

# A vector is badly scaled if this fraction of its entries lies far above their geometric mean, and
# as many far below. Heuristic: a few outlying entries do not point to a difference of units.
MIN_OUTLYING_FRACTION = 0.25
OUTLYING_DECADES = 0.5  # how far that is. Heuristic: the two groups then differ tenfold
# Heuristic: nine products give the row norms to within a small factor, which is all that is needed.
EQUILIBRATION_SWEEPS, PRODUCTS_PER_SWEEP = 3, 3
MAX_SCALE = 1e100  # a product of three scales stays within float64
# Up to this n, the diagonal is measured before secant steps where the entries of g span this
# ratio. Unknowns of one size give such a ratio in under 1% of starts.
MAX_N_FOR_DIFFERENCES, MIN_GRADIENT_RATIO = 30, 1e4
ROUNDING_ERRORS = 100  # of the largest entry of g; a sum over 1e4 observations gathers as many
RELATIVE_STEP = 1e-6  # about ten times float32's ε, so it gives a digit of the curvature even there


def diagonal_by_differences(problem: Problem, point: Point) -> Array | None:
    """Return 1/|Hᵢᵢ| from one gradient for each unknown, if n is small and g badly scaled."""
    space, x = problem.space, point.x
    has_exact_gradient = not problem.gradients.is_differenced
    if not (
        space.total_size <= MAX_N_FOR_DIFFERENCES and has_exact_gradient and space.sums_are_free
    ):
        return None
    entries = abs(point.g).tolist()
    # Such an entry of g is what rounding has left of zero, and would suggest an enormous unit.
    rounding = ROUNDING_ERRORS * problem.noise.gradient_eps * max(entries)
    entries = [g if g > rounding or x else 0.0 for g, x in zip(entries, x.tolist(), strict=True)]
    nonzero = sorted(filter(None, entries))
    if not (nonzero and nonzero[-1] > MIN_GRADIENT_RATIO * nonzero[0]):
        return None
    sizes = np.array(entries)
    with np.errstate(all="ignore"):
        # For an unknown that is zero, take the distance over which it would change f by |f|.
        distances = np.where(x != 0, abs(x), abs(point.f) / sizes)
        distances[~((distances > 0) & (distances < math.inf))] = 1.0
        curvatures = np.zeros(x.size)
        for i, step in enumerate(np.diag(RELATIVE_STEP * distances)):
            problem.budget.check_time()
            problem.budget.charge(1)
            near = problem.domain.reflect(x, step)
            curvatures[i] = abs((problem.gradients.at(near)[i] - point.g[i]) / (near[i] - x[i]))
        # Near an inflection, take the least curvature that a sum of squares would have.
        curvatures = np.fmax(curvatures, sizes * sizes / (2 * abs(point.f) or math.inf))
        curvatures[~(curvatures > 0)] = np.nanmax(curvatures)
        diagonal = 1 / curvatures
    return diagonal if ((diagonal > 1 / MAX_SCALE) & (diagonal < MAX_SCALE)).all() else None


def diagonal_by_equilibration(problem: Problem, point: Point, hessian: Operator) -> Array | None:
    """Return h that equilibrates the rows of √h H √h (Ruiz), if x, g and H are all badly scaled."""
    space = problem.space
    vectors = (point.x, point.g) if space.count(point.x) else (point.g,)
    if not all(_is_badly_scaled(space, abs(v)) for v in vectors):
        return None
    rng, scale = np.random.default_rng(0), np.ones(point.x.size)
    for sweep in range(EQUILIBRATION_SWEEPS):
        sizes = np.zeros(scale.size)
        for _ in range(PRODUCTS_PER_SWEEP):
            problem.budget.check_time()
            problem.budget.charge(1)
            image = hessian.apply(scale * space.random(rng))
            space.synchronise()
            with np.errstate(all="ignore"):
                np.hypot(sizes, scale * image, out=sizes)
        typical = space.norm(sizes) / math.sqrt(space.total_size)
        if not 1 / MAX_SCALE < typical < MAX_SCALE:
            return None
        if sweep == 0 and not _is_badly_scaled(space, sizes):
            return None
        scale /= np.sqrt(np.where(sizes * MAX_SCALE > typical, sizes, typical))
    return (scale / 10 ** _mean(space, np.log10(scale))) ** 2


def _mean(space: Space, values: Array) -> float:
    total, count = space.total(np.array([values.sum(), values.size])).tolist()
    return total / (count or 1)


def _is_badly_scaled(space: Space, sizes: Array) -> bool:
    logs = np.log10(sizes[sizes > 0])
    logs -= _mean(space, logs)
    above, below = space.count(logs > OUTLYING_DECADES), space.count(logs < -OUTLYING_DECADES)
    return min(above, below) >= MIN_OUTLYING_FRACTION * space.total_size
