"""Turns a loop into what the user is shown: a result."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.status import Halt, Status
from .._checkpoint.resuming import to_state
from .._method.loop import Loop
from .._problem.automatic import Start
from .._problem.point import Point
from .inverse import InverseHessian

AT_LAST_POINT = Status.CONVERGED, Status.CALLBACK, Status.NOT_CERTIFIED  # else at the best one
LIMITS = Status.MAX_EVALUATIONS, Status.MAX_TIME


def describe(point: Point, loop: Loop, start: Start) -> OptimizeResult:
    """Return the fields that a callback sees too."""
    calls = loop.problem.calls
    return OptimizeResult(
        x=start.point(calls.shaped(point.x)),
        fun=point.f,
        jac=start.vector(calls.shaped(point.g)),
        nit=loop.run.nit,
        nfev=calls.nfev,
        njev=calls.njev,
        nhev=calls.nhev,
        nprod=loop.problem.budget.nprod,
        step=loop.steps.name,
        preconditioner=loop.steps.preconditioner.used,
        state=to_state(loop),
    )


def describe_as_trust_constr(point: Point, loop: Loop, start: Start) -> OptimizeResult:
    """Add the names that a ``callback(x, state)`` expects."""
    state = describe(point, loop, start)
    state.update(grad=state.jac, niter=state.nit, optimality=point.norm, constr_violation=0.0)
    return state


def conclude(halt: Halt, loop: Loop, start: Start) -> OptimizeResult:
    run, status, shaped = loop.run, halt.status, loop.problem.calls.shaped
    point = run.point if status in AT_LAST_POINT else run.best
    known = point is run.point and not math.isnan(run.min_curvature)
    has_gap = point is run.point and not math.isnan(run.gap)
    shortfall = ""
    if has_gap and not (run.verdict or run.met):
        gap, tolerance = run.gap, run.gap_tolerance
        shortfall = f"The estimated f - f* is {gap:.2g}, for a tolerance of {tolerance:.2g}."
    elif status in LIMITS and math.isnan(point.norm):
        shortfall = "Differences of fun had not yet given the first gradient; pass jac if you can."
    remarks = str(halt), shortfall, loop.problem.fallback.remark, loop.steps.preconditioner.remark
    result = describe(point, loop, start)
    result["success"], result["status"] = status == Status.CONVERGED, status
    result["message"] = " ".join(filter(None, remarks))
    result["hess_inv"] = None
    if loop.problem.space.sums_are_free:
        result["hess_inv"] = InverseHessian(result["state"], loop.steps.last_matrix, point.x.size)
    result["optimality_gap"] = run.gap if has_gap else None
    result["min_curvature"] = run.min_curvature if known else None
    result["active_mask"] = result["multipliers"] = None
    if (side := loop.problem.domain.active(point.x, point.g)) is not None:
        result["active_mask"] = start.vector(shaped(side))
        result["multipliers"] = start.vector(shaped(np.where(side != 0, point.g, 0.0)))
    return result
