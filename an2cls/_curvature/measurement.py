"""What is asked of a measurement of curvature, and what it gives."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .._linalg.operators import Apply, Operator
from .._problem.point import Point
from ..kernels import curvature
from ..kernels.jit import Array

# A few samples give the noise only to about this factor, so a smaller signal may be noise.
NOISE_MARGIN = 10
CLEAR_MARGIN = 100  # a larger signal is no noise, even where the sample was low by chance
# Up to this n, all directions are measured. Conjugate gradients would take nearly as many.
FEW_UNKNOWNS = 10
# Measured curvature is valid at a point where f is lower by at most this many tolerances. By
# default that is 1e-6 of the scale of f, and H differs between the points by about a thousandth.
VALIDITY_RANGE = 1e6


class Request(NamedTuple):
    point: Point
    largest_x: Array  # the largest size that each unknown has had in the run
    gradient_sums: Array  # for each entry of the gradient, the sum of its sizes in the run
    decrease: float  # of f since the start
    negligible: float  # the tolerance on f - f*; a smaller decrease of f does not matter
    residual_fall: float  # the least factor by which conjugate gradients cut their residual
    work: int  # the iterations and products of the run so far
    failures: int  # the measurements in a row that have led to no progress
    is_repeat: bool  # whether the run has been measured before, and had not converged
    wants_all: bool  # whether to measure in every direction, if memory allows
    seeks_saddle: bool  # whether a direction without a slope matters
    keeps_to_subspace: Callable[[], bool]  # whether the steps have, though no symmetry shows
    seed: tuple[int, int]
    # Given the free unknowns, this returns the user's Hessian and an approximate inverse on them,
    # if there are any, and the bytes of `max_memory` that they leave.
    operators: Callable[[Array], tuple[Operator | None, Apply | None, float]]


class Estimate(NamedTuple):
    """The minimum of the quadratic model whose curvature was measured."""

    gap: float  # f - f*, which is gᵀH⁻¹g/2 and what flat directions may hide
    step: Array  # the Newton step, -H⁻¹g
    gap_above_noise: float  # the same, after the noise is subtracted from each slope

    @property
    def is_noise(self) -> bool:
        """A few samples cannot account for all the noise, so a minor excess is put down to it."""
        return self.gap_above_noise <= self.gap / 4


class Measurement(Protocol):
    """The curvature at one point, on the unknowns that no bound holds."""

    free: Array  # a mask of those unknowns
    estimate: Estimate  # at the point itself
    is_conclusive: bool  # whether the estimate accounts for the whole gradient
    is_complete: bool  # whether the directions span all the free unknowns
    is_symmetric: bool  # whether a symmetry may hold the run on a saddle
    descent: Array | None  # a step without positive curvature that lowers f, if one was found
    value_noise: float  # the noise in f

    def estimate_at(self, x: Array, f: float) -> tuple[Point, Estimate]:
        """Take the gradient at a point nearby, and combine it with the same curvature."""

    def diagonal(self) -> Array:
        """Return that of H, as far as the directions show it."""

    def pairs(self) -> tuple[Array, Array]:
        """Return rows s and y = Hs with sᵢ·yⱼ = δᵢⱼ, for the directions of positive curvature."""


def gap_above_noise_of(slopes: Array, noise: Array) -> float:
    """Return the decrement of the slopes along conjugate directions, less their noise."""
    return curvature.squares_above_noise(slopes, noise, float(NOISE_MARGIN)) / 2
