"""The Newton decrement from Hessian products, or from differences of the gradient.

Along conjugate directions s with sᵀHs = 1, the decrement is the sum of (g·s)²/2. With few unknowns
the directions are the axes, made conjugate. With many they are those of conjugate gradients
(Hestenes and Stiefel, 1952), which go on until they account for the whole gradient.
"""

import math

import numpy as np

from .._problem.point import Point
from ..kernels import vectors
from ..kernels.jit import Array
from .directions import ConjugateDirections
from .gradient_sampler import Descent, Flat, GradientSampler, Sample
from .measurement import (
    CLEAR_MARGIN,
    FEW_UNKNOWNS,
    NOISE_MARGIN,
    VALIDITY_RANGE,
    Estimate,
    gap_above_noise_of,
)
from .neighbourhood import Neighbourhood
from .symmetry import unexplored_direction

# All n directions are measured where n is at most the first share of the work so far. A run that
# has looked converged without being so is likely to hide more, and gets the second share.
WORK_SHARE, WORK_SHARE_IF_REPEAT = 0.5, 4
STORED_ENTRIES = 250_000  # in the directions; with more, keeping them conjugate outweighs a product
LEAST_ITERATIONS = 50  # that conjugate gradients may take, or else as many as the run so far
# Their residual must also fall by this factor relative to the size of each entry. A stiff direction
# can dominate the norm of M, and hide an unknown that has not moved.
ENTRYWISE_FALL = 0.1
MOST_FLAT = 3  # directions in a row; then what is left of the gradient is noise in a null space
# Directions along the entries that have not fallen by that factor. One is too few, since it may be
# dominated by entries that do not matter.
EXTRA_DIRECTIONS = 3
# An entry of g may be noise up to this many times its one sample, which is often low by chance.
ENTRY_MARGIN = 1e3
# Of |f|. A gradient with a lower decrement is rounding error: even a condition number of 1e14
# would leave it negligible.
ROUNDING_DECREMENT = 1e-26
# Products for the search for a saddle, as shares of the work so far. After a generic start, the
# gradient would have led the run away from one. On the benchmark of verdicts, 30 find those that a
# symmetry hides. A stationary start has cost nothing, and has learnt no preconditioner.
GENERIC_SHARE, SYMMETRIC_SHARE, SYMMETRIC_LEAST, STATIONARY_PRODUCTS = 0.05, 0.125, 30, 1000
SYMMETRIC_AXES = 100  # up to this n, a search after a symmetric start goes on until it is sure
SADDLE_MISSED = 1e-2  # the probability at which the search ends early


class FromGradients:
    """A `Measurement`, which the constructor makes."""

    def __init__(self, around: Neighbourhood):
        self._around, self._space, self.free = around, around.space, around.free
        space, request = around.space, around.request
        hessian, self._inverse, memory = request.operators(self.free)
        self._hessian = None if request.failures else hessian  # it may be what misled the last
        rows = min(STORED_ENTRIES // space.total_size, memory / (32 * space.max_local_size))
        rows = max(rows, FEW_UNKNOWNS if space.total_size <= FEW_UNKNOWNS else 1)
        self._can_store_all = around.dimension <= rows and space.total_size <= STORED_ENTRIES
        self._directions = ConjugateDirections(space, int(max(min(around.dimension, rows), 1)))
        self._sampler = GradientSampler(around, self._directions)
        self.value_noise = self._sampler.value_noise
        self.is_symmetric = self._unexplored() is not None
        self._clear()
        self._measure()
        gap = self._gap + self._hidden_gap + self._remainder(self._residual)[0]
        self.estimate = Estimate(gap, self._least_norm(self._step), self._gap_above_noise)
        del self._residual, self._sampler  # their vectors make room for the Newton step

    def _clear(self) -> None:
        self._directions.clear()
        self._count, self._gap, self._gap_above_noise = 0, 0.0, 0.0
        self._flat_in_a_row = 0
        self._hidden_gap = 0.0  # what flat directions and a quantised gradient may hide
        self._quantisation_gap = 0.0  # the latter alone
        self._step = np.zeros(self._space.size)
        self._residual = np.where(self.free, self._around.point.g, 0.0)
        # Over the directions of conjugate gradients. It estimates 1/λmin(MH).
        self._largest_inverse_curvature = 0.0
        self.descent: Array | None = None
        self.is_conclusive = self.is_complete = False

    def _measure(self) -> None:
        around, request = self._around, self._around.request
        if self._is_confined():
            self.is_symmetric = self._can_store_all = False
            self.is_conclusive = self._follow_gradient(max(LEAST_ITERATIONS, request.work))
            return
        share = WORK_SHARE_IF_REPEAT if request.is_repeat else WORK_SHARE
        is_cheap = around.dimension <= max(FEW_UNKNOWNS, share * request.work)
        if not (self._can_store_all and (is_cheap or request.wants_all or request.failures)):
            # Where conjugate gradients need many directions, the axes cost no more, and safer.
            most = min(max(LEAST_ITERATIONS, request.work), 2 * around.dimension)
            most = around.dimension // 2 if self._can_store_all else most
            is_settled = self._follow_gradient(most)
            is_searched = is_settled and self._seek_saddle(most)
            self.is_conclusive = is_settled and self.descent is None
            if is_searched or self.descent is not None or not self._can_store_all:
                return
            self._clear()
        self.is_conclusive = self.is_complete = all(self._add_axis(*a) for a in around.axes())

    def _is_confined(self) -> bool:
        """Whether entries have always been equal, and the gradient shows no curvature as they part.

        The gradient may then be valid only while they stay equal, as for a function of a symmetric
        matrix. Conjugate gradients keep them so, and no saddle can hide there.
        """
        p, around = self._unexplored() if self.is_symmetric else None, self._around
        if p is None or not around.request.work:
            return False
        if self._space.count((p != 0) & (around.request.gradient_sums <= self._entry_noise())):
            return False
        return isinstance(self._along(p), Flat)

    def _entry_noise(self) -> Array:
        return self._space.multiple(ENTRY_MARGIN, self._sampler.noise_level())

    def _unexplored(self) -> Array | None:
        if not self._around.request.seeks_saddle:
            return None
        return unexplored_direction(self._around, self._entry_noise())

    def _precondition(self, r: Array) -> Array:
        return self._around.on_free(self._inverse(r)) if self._inverse else r

    def _remainder(self, residual: Array) -> tuple[float, Array]:
        """Estimate the gap and the Newton step in the directions that were not measured, as if
        they had the least curvature of those that were."""
        if not self._largest_inverse_curvature:
            return 0.0, np.zeros(residual.size)
        step = -self._largest_inverse_curvature * self._precondition(residual)
        return abs(self._space.dot(residual, step)) / 2, step

    def _relative_residual(self) -> tuple[Array, Array]:
        """Return what is not noise in each entry of the residual, over its size in the run, and
        that size."""
        around = self._around
        # The sample of noise can be far too large, and so excuses no entry that could change f.
        sizes = self._sampler.noise_level()
        sizes *= ENTRY_MARGIN
        np.minimum(sizes, abs(around.point.f) / VALIDITY_RANGE / around.sizes, out=sizes)
        excess = abs(self._residual)
        excess -= sizes
        excess[(excess < 0) | (around.request.gradient_sums == 0)] = 0.0
        sizes += around.request.gradient_sums
        return np.divide(excess, sizes, out=excess, where=excess != 0), sizes

    def _follow_gradient(self, most: int) -> bool:
        """Run conjugate gradients on Hs = -g, and return whether they have converged."""
        space, first_square = self._space, math.nan
        settled = 0  # iterations that were taken only for the sake of entries that have not fallen
        enough = ENTRYWISE_FALL * space.norm(self._relative_residual()[0])
        while self._count < most:
            p, before = self._precondition(self._residual), self._gap
            if not (square := space.dot(self._residual, p)) > 0:
                return not space.count(self._residual != 0)
            if not self._count:
                first_square = square
            elif self._flat_in_a_row >= MOST_FLAT or self._is_settled(square, first_square):
                settled += 1
                if space.norm(self._relative_residual()[0]) <= enough:
                    return True
                if settled > max(self._count / 2, FEW_UNKNOWNS) or self._flat_in_a_row >= MOST_FLAT:
                    return not self._can_store_all and self._measure_unconverged_entries()
            if not self._add(self._along(p)):
                return False
            self._largest_inverse_curvature = max(
                self._largest_inverse_curvature, 2 * (self._gap - before) / square
            )
        return False

    def _measure_unconverged_entries(self) -> bool:
        """Measure along the entries that have not fallen, each in the units of its own size, and
        return whether they hide nothing that matters."""
        enough = self._gap + self._around.request.negligible
        for _ in range(EXTRA_DIRECTIONS):
            p, sizes = self._relative_residual()
            if not self._space.count(p != 0):
                break
            np.divide(np.copysign(p, self._residual), sizes, out=p, where=p != 0)
            if not self._add(self._along(p)):
                return False
        # Where an entry alone could lower f by much, the others have masked it.
        around, request = self._around, self._around.request
        change = self._space.largest(abs(self._residual) * around.sizes)
        return self._gap <= enough and VALIDITY_RANGE * change <= max(
            abs(around.point.f), request.decrease
        )

    def _is_settled(self, square: float, first_square: float) -> bool:
        """Whether more directions would change nothing that matters. The squares are r·Mr."""
        request = self._around.request
        remainder, fall = self._largest_inverse_curvature * square / 2, request.residual_fall
        if remainder <= ROUNDING_DECREMENT * abs(request.point.f):
            return True
        if not (square <= fall * fall * first_square and remainder <= fall * self._gap):
            return False
        # The Newton step is to end the run, unless f is too high for the curvature to hold there.
        return (
            remainder <= request.negligible / 10 or self._gap > VALIDITY_RANGE * request.negligible
        )

    def _seek_saddle(self, most: int) -> bool:
        """Run conjugate gradients on a random right-hand side, and return whether that is enough.

        While the curvature is positive, the residual cannot fall below its part along an
        eigenvector of negative curvature, which is about 1/√n of it.
        """
        around, space, request = self._around, self._space, self._around.request
        r = self._unexplored() if self.is_symmetric else None
        if r is None:
            may_end_run = request.seeks_saddle and self._gap <= VALIDITY_RANGE * request.negligible
            budget = GENERIC_SHARE * request.work * may_end_run
            if request.seeks_saddle and request.keeps_to_subspace():
                budget = max(budget, SYMMETRIC_LEAST)
            r = around.random()
        elif request.work:
            budget = max(SYMMETRIC_SHARE * request.work, SYMMETRIC_LEAST)
        else:
            budget = STATIONARY_PRODUCTS
        enough = SADDLE_MISSED * space.norm(r) / math.sqrt(space.count(r != 0) or 1)
        for _ in range(int(min(budget, most - self._count) if self._can_store_all else budget)):
            r = self._directions.residual(r)
            if space.norm(r) <= enough:
                return True
            if not self._add(self._along(self._precondition(r))):
                break
        return not (self.is_symmetric and around.dimension <= max(SYMMETRIC_AXES, budget))

    def _along(self, p: Array) -> Sample | Flat | Descent | None:
        return self._sampler.along(self._directions.conjugate(p), self._residual, self._hessian)

    def _add_axis(self, axis: Array, index: int) -> bool:
        found = self._along(axis)
        may_hide_saddle = self.is_symmetric and isinstance(found, Flat) and found.may_hide_saddle
        if may_hide_saddle and (tilted := self._around.tilted(axis, index)) is not None:
            found = self._along(tilted)
        return self._add(found)

    def _add(self, found: Sample | Flat | Descent | None) -> bool:
        """Take in one more direction, and return whether the measurement can go on."""
        if isinstance(found, Descent):
            self.descent = found.p
        if found is None or isinstance(found, Descent):
            return False
        sampler, space, dot = self._sampler, self._space, self._space.dot
        if isinstance(found, Flat):
            change, noise = abs(dot(found.p, self._residual)), found.noise
            s, y = self._directions.add_flat(found.p, sampler.noise_level(), noise)
            self._gap_above_noise += max(change - CLEAR_MARGIN * noise, 0.0)
            slope, self._hidden_gap = dot(s, self._residual), self._hidden_gap + change
            quantisation_gap = noise
        else:
            s, y = found.p, found.y
            for v in (s, y):
                space.each(vectors.scale, v, math.sqrt(found.curvature), v)
            slope, noise = dot(s, self._residual), sampler.slope_noise(s, y)
            self._directions.add(s, y, noise)
            self._gap_above_noise += gap_above_noise_of(np.array([slope]), np.array([noise]))
            self._gap += slope * slope / 2
            space.each(vectors.add, self._step, -slope, s, self._step)
            quantisation_gap = noise * noise / 2
        if sampler.is_quantised:
            self._hidden_gap += quantisation_gap
            self._quantisation_gap += quantisation_gap
        space.each(vectors.add, self._residual, -slope, y, self._residual)
        self._count += 1
        self._flat_in_a_row = self._flat_in_a_row + 1 if isinstance(found, Flat) else 0
        return True

    def _least_norm(self, step: Array) -> Array:
        """Leave x as it is along flat directions, unless mixed units make the step far longer."""
        around, shortest = self._around, self._directions.without_flat_part(step)
        if shortest is step:
            return step
        most = NOISE_MARGIN * around.length(step, around.sizes)
        return shortest if around.length(shortest, around.sizes) <= most else step

    def estimate_at(self, x: Array, f: float) -> tuple[Point, Estimate]:
        point, directions = self._around.problem.point(x, f), self._directions
        g = self._around.on_free(point.g)
        slopes, (flat_change, flat_noise) = directions.slopes(g), directions.flat_change(g)
        remainder, step = self._remainder(directions.residual(g))
        step -= directions.combination(slopes)
        decrement = vectors.dot(0, slopes.size, slopes, slopes)[0] / 2
        gap = decrement + remainder + flat_change + self._quantisation_gap
        above_noise = gap_above_noise_of(slopes, directions.slope_noise()) + remainder
        above_noise += max(flat_change - CLEAR_MARGIN * flat_noise, 0.0)
        return point, Estimate(gap, self._least_norm(step), above_noise)

    def diagonal(self) -> Array:
        return self._directions.diagonal()

    def pairs(self) -> tuple[Array, Array]:
        return self._directions.curved()
