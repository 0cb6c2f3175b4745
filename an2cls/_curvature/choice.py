"""Chooses how the curvature is measured."""

from .._problem.point import Point
from .._problem.problem import Problem
from .from_gradients import FromGradients
from .from_values import FromValues
from .measurement import Measurement, Request
from .neighbourhood import Neighbourhood

# From values, all n directions cost as much as n/2 gradients by differences. Up to this n, that is
# no more than a solve takes.
FEW_FROM_VALUES = 30


def needs_fine_gradient(problem: Problem, point: Point, work: int) -> bool:
    """Whether a measurement would rest on a gradient from differences: for its slopes, or to tell
    which unknowns the bounds hold."""
    if not problem.gradients.is_differenced:
        return False
    is_held = ~problem.domain.not_held(point.x, point.g)
    return bool(is_held.any()) or not _is_few(point.x.size, work)


def measure_curvature(problem: Problem, request: Request) -> Measurement:
    around = Neighbourhood(problem, request)
    if problem.gradients.is_differenced and _is_few(around.dimension, request.work):
        return FromValues(around)
    return FromGradients(around)


def _is_few(n: int, work: int) -> bool:
    return n <= max(FEW_FROM_VALUES, 2 * work)
