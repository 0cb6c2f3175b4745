"""The scales and the directions around a point, which every measurement of curvature needs."""

import math
from collections.abc import Iterator

import numpy as np

from .._problem.problem import Problem
from ..kernels import curvature
from ..kernels.jit import Array
from .measurement import Request

# Noise is sampled this many rounding errors away from x. That is far enough to change the last
# bits of every intermediate result, and near enough for the smooth change to be of their size.
NOISE_DISTANCE = 4
# Some noise shows only further away, as in a function that is rounded to a few digits. Four steps
# of this factor lead from rounding errors to the longest distance that is still called short.
NOISE_GROWTH, LONGEST_NOISE_DISTANCE = 1e3, 1e-3
# A step that is shorter by this share meets other noise, and lowers a smooth f by nearly as much.
CONFIRMATION_SHARE = 1e-4


def _or_else(sizes: Array, otherwise: Array | float) -> Array:
    """Replace the sizes that are zero."""
    return sizes if np.count_nonzero(sizes) == sizes.size else np.where(sizes > 0, sizes, otherwise)


class Neighbourhood:
    def __init__(self, problem: Problem, request: Request):
        self.problem, self.request, self.space = problem, request, problem.space
        self.point = point = request.point
        self.rng = np.random.default_rng(request.seed)
        self.free = problem.domain.not_held(point.x, point.g)
        self.dimension = problem.space.count(self.free)
        # An unknown that has always been zero has shown no size, and is taken to have size one.
        self.sizes = _or_else(request.largest_x, 1.0)

    def current_sizes(self) -> Array:
        """Return the size of each unknown here, or its usual one where it is zero."""
        return _or_else(abs(self.point.x), self.sizes)

    def on_free(self, v: Array) -> Array:
        """Return v, or a copy with zeros for the unknowns that are held."""
        return v if self.dimension == self.space.total_size else np.where(self.free, v, 0.0)

    def random(self) -> Array:
        """Return standard normal entries for the free unknowns, and zeros otherwise."""
        return self.on_free(self.space.random(self.rng))

    def noise_distances(self, eps: float) -> Iterator[float]:
        """Yield ever larger shares of x, until the caller sees noise over one of them."""
        share = NOISE_DISTANCE * eps
        if not self.problem.gradients.is_differenced:
            share = max(share, self.problem.noise.in_x / self.space.norm(self.sizes))
        while share < LONGEST_NOISE_DISTANCE:
            yield share
            share *= NOISE_GROWTH
        yield LONGEST_NOISE_DISTANCE

    def random_signs(self) -> Array:
        """Return entries of a size between 1 and 2 for the free unknowns, and zeros otherwise."""
        normal = self.random()
        return np.sign(normal) + np.modf(normal)[0]

    def length(self, p: Array, units: Array) -> float:
        """Return the largest entry of p, in these units."""
        return self.space.greatest(curvature.largest_ratio(p, units))

    def value(self, x: Array) -> float:
        self.problem.budget.check_time()
        return self.problem.value(self.problem.domain.project(x))

    def descent_along(self, p: Array, decrease: float) -> Array | None:
        """Return p or -p, if f falls along it by more than `decrease`.

        The noise in f may be larger that far away, so a second value has to agree.
        """
        x, f = self.point.x, self.point.f
        for step in (p, -p):
            fall = f - self.value(x + step)
            if decrease < fall < math.inf:
                again = f - self.value(x + (1 - CONFIRMATION_SHARE) * step)
                return step if abs(again - fall) < math.sqrt(CONFIRMATION_SHARE) * fall else None
        return None

    def axes(self) -> Iterator[tuple[Array, int]]:
        """Yield a step along each free axis, and the index of its unknown."""
        space = self.space
        held_here = range(space.offset, space.offset + space.size)
        is_free = np.zeros(space.total_size)
        is_free[held_here.start : held_here.stop] = self.free
        steps = np.copysign(self.sizes, self.random())  # `rng` decides the way off a saddle
        for index in space.total(is_free).nonzero()[0].tolist():
            axis = np.zeros(space.size)
            if index in held_here:
                axis[index - space.offset] = steps[index - space.offset]
            yield axis, index

    def free_after(self, index: int) -> Array:
        """Return a mask of the free unknowns that come after this one."""
        return self.free & (self.space.offset + np.arange(self.space.size) > index)

    def tilted(self, axis: Array, index: int) -> Array | None:
        """Return a flat axis with random parts along the later ones, if a saddle may hide there.

        A saddle such as f = x₀x₁ is flat along both of its axes.
        """
        later = self.free_after(index)
        if not (self.request.seeks_saddle and self.space.count(later)):
            return None
        return axis + self.random_signs() * later * self.sizes / 2
