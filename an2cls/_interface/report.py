"""Turns a loop into what the user is shown: a result."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.status import Halt, Status
from .._checkpoint.resuming import to_state
from .._method.loop import Loop
from .._problem.point import Point
from .inverse import InverseHessian

AT_LAST_POINT = Status.CONVERGED, Status.CALLBACK, Status.NOT_CERTIFIED  # else at the best one


def describe(point: Point, loop: Loop) -> OptimizeResult:
    """Return the fields that a callback sees too."""
    calls, state = loop.problem.calls, to_state(loop)
    return OptimizeResult(
        x=calls.shaped(point.x),
        fun=point.f,
        jac=calls.shaped(point.g),
        nit=state.nit,
        nfev=calls.nfev,
        njev=calls.njev,
        nhev=calls.nhev,
        nprod=loop.problem.budget.nprod,
        step=loop.steps.name,
        preconditioner=loop.steps.preconditioner.used,
        state=state,
    )


def describe_as_trust_constr(point: Point, loop: Loop) -> OptimizeResult:
    """Add the names that a ``callback(x, state)`` expects."""
    state = describe(point, loop)
    state.update(grad=state.jac, niter=state.nit, optimality=point.norm, constr_violation=0.0)
    return state


def conclude(halt: Halt, loop: Loop) -> OptimizeResult:
    run, status, shaped = loop.run, halt.status, loop.problem.calls.shaped
    point = run.point if status in AT_LAST_POINT else run.best
    known = point is run.point and not math.isnan(run.min_curvature)
    remarks = str(halt), loop.problem.fallback.remark, loop.steps.preconditioner.remark
    result = describe(point, loop)
    result.update(
        success=status == Status.CONVERGED,
        status=status,
        message=" ".join(filter(None, remarks)),
    )
    matrix, whole = loop.steps.last_matrix, loop.problem.space.sums_are_free
    kept = None if matrix is None else matrix.copy()  # the user may write to it again
    result.hess_inv = InverseHessian(result.state, kept) if whole else None
    result.min_curvature = run.min_curvature if known else None
    result.active_mask = result.multipliers = None
    if (side := loop.problem.domain.active(point.x, point.g)) is not None:
        result.active_mask = shaped(side)
        result.multipliers = shaped(np.where(side != 0, point.g, 0.0))
    return result
