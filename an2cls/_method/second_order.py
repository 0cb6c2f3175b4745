"""What happens at a point where the gradient is small: SOAN2CLS, or a short probe."""

import math

from .._base.status import Halt, Status
from .._problem.problem import Problem
from .._steps.choice import Steps
from .._steps.model import Model, Search
from .goal import Goal
from .run import Run

LARGEST_TOLERANCE = 1e150  # its square must not overflow
MANIFOLD = 100  # near a manifold of minimisers, λmin is above about -MANIFOLD·‖g‖/‖x‖
PROBE_SHARE = 1 / 12  # of the products and iterations so far
PROBE_LEAST = 3
PROBE_STATIONARY = 1000  # products, from a start that has not been left


def examine(run: Run, problem: Problem, steps: Steps, goal: Goal) -> Model:
    """Return the way downhill from a first-order point, or raise Halt if there is none."""
    point, certify = run.point, bool(goal.second_order)
    tolerance = min(goal.hess_tol, LARGEST_TOLERANCE)
    if math.isnan(tolerance):
        tolerance = math.sqrt(goal.gtol)
        if not certify:
            tolerance = min(
                tolerance, MANIFOLD * point.norm / max(1.0, problem.space.norm(point.x))
            )
    share = max(PROBE_SHARE * (problem.budget.nprod + run.nit), PROBE_LEAST)
    budget = math.inf if certify else share if run.arrival else PROBE_STATIONARY
    try:
        search = Search(tolerance, certify, budget, (goal.seed, run.arrival), goal.gtol)
        hessian = problem.hessians.true_at(point)
        found, way_down = steps.escape(point, hessian, search)
    except Halt as halt:
        if certify or halt.status != Status.BAD_HESSIAN:
            raise
        raise Halt(
            Status.CONVERGED, note="The Hessian there allows no probe for a saddle."
        ) from None
    if certify and found.value is not None:
        run.min_curvature = found.value
    if way_down is not None:
        return way_down
    if not certify:
        raise Halt(Status.CONVERGED, note="A probe found no saddle; second_order=True makes sure.")
    if found.value is None:
        raise Halt(Status.NOT_CERTIFIED, "Lanczos reached its limit.")
    if not (error := problem.hessians.error(point, hessian)) <= found.value + tolerance:
        run.min_curvature = math.nan
        raise Halt(Status.NOT_CERTIFIED, f"Differences give the Hessian only to {error:.1g}.")
    among = problem.domain.among
    raise Halt(
        Status.CONVERGED,
        note=f"The smallest eigenvalue{among} is certified to be at least -hess_tol.",
    )
