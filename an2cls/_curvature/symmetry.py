"""Finds the directions from which a symmetry has kept the run, and in which a saddle can hide."""

import numpy as np

from ..kernels.jit import Array
from .neighbourhood import Neighbourhood

# Sizes that differ by less than this share count as equal. Rounding splits equal ones by less.
EQUALITY_TOLERANCE = 1e-9
# Among a million unrelated sizes a few agree by chance, so this share of them may.
CHANCE_SHARE = 1e-3


def unexplored_direction(around: Neighbourhood, noise: Array) -> Array | None:
    """Return a random vector in those directions, or None if no symmetry shows.

    A reflection keeps some entries of the gradient within their `noise` for the whole run, and a
    permutation keeps some equal. At a start that is stationary, only x can show either.
    """
    space, request, free = around.space, around.request, around.free
    is_unmoved = free & (request.gradient_sums <= noise)
    unmoved = space.count(is_unmoved)
    is_stationary = unmoved == around.dimension or (
        not request.work and 2 * unmoved > around.dimension
    )
    x, g = around.point.x, around.point.g
    first, second = _equal_pairs(
        abs(x) if is_stationary else request.gradient_sums, free & (is_stationary | ~is_unmoved)
    )
    has_pairs = space.total(np.array([first.size], float))[0] > CHANCE_SHARE * around.dimension
    if is_stationary:
        is_exact = not space.count(free & (request.gradient_sums > 0))
        is_symmetric = is_exact or has_pairs or space.count(free & (x == 0))
        # The mode that breaks the symmetry of a field tends to be of one sign.
        return around.random() + free if is_symmetric else None
    if not (unmoved or has_pairs):
        return None
    direction = around.random()
    weights = direction[first]
    direction += 1
    direction *= is_unmoved
    # Equal sizes may belong to opposite entries, and then the sum of the two is unexplored.
    direction[first] += weights * np.copysign(1, g[first])
    direction[second] -= weights * np.copysign(1, g[second])
    return direction


def _equal_pairs(sizes: Array, among: Array) -> tuple[Array, Array]:
    """Return the indices of entries, and of the next larger ones, that have one nonzero size."""
    order = np.argsort(sizes, kind="stable")
    order = order[(among & (sizes > 0))[order]]
    ascending = sizes[order]
    is_equal = ascending[:-1] >= (1 - EQUALITY_TOLERANCE) * ascending[1:]
    return order[:-1][is_equal], order[1:][is_equal]
