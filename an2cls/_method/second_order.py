"""What happens at a point that meets the tolerance: SOAN2CLS, or a short probe.

The convergence test makes its own search for a saddle, so the probe is for tests of the gradient.
"""

import math

import numpy as np

from .._base.status import Halt, Status
from .._curvature.measurement import FEW_UNKNOWNS
from .._linalg.operators import Operator
from .._linalg.space import Space
from .._preconditioners.base import Preconditioner
from .._problem.problem import Problem
from .._steps.choice import StepChoice
from .._steps.model import Curvature, Model, Search
from ..kernels.jit import Array
from .goal import Goal
from .run import Run

USUAL_TOLERANCE = 1e-3  # for hess_tol, where there is no gtol and the curvature is at least 1
LARGEST_TOLERANCE = 1e150  # its square must not overflow
# Near a manifold of minimisers, λmin is above about -‖g‖/‖x‖ times this.
MANIFOLD_CURVATURE = 100
# The products that a probe may take.
PROBE_SHARE = 1 / 12  # of the products and iterations so far
PROBE_LEAST = 3  # unless a product costs a gradient
PROBE_THOROUGH = 30  # where they span all of space, or a symmetry has kept the run from some of it
PROBE_STATIONARY = 1000  # from a start that has not been left
MIN_DISTINCT_SHARE = 0.7  # of the entries of the gradient; fewer distinct ones suggest a symmetry
NO_SADDLE = "A short probe found no saddle; pass second_order=True for a thorough check."
POSITIVE_DEFINITE = "The curvature was measured in every direction, and is positive."
POSITIVE_IF_FREE = (
    "The curvature was measured in every direction that no bound holds, and is positive."
)
RETRIES = 3  # of a search whose negative curvature proves to be an error of differences


def examine(
    run: Run, problem: Problem, steps: StepChoice, goal: Goal, weak: Array | float
) -> Model:
    """Return the way downhill from a first-order point, or raise Halt if there is none.

    A multiplier of at most `weak` does not hold its unknown to a bound.
    """
    point, certify, hessians = run.point, bool(goal.second_order), problem.hessians
    factor = run.inverse_factor
    is_whole = factor is not None and len(factor) == problem.space.total_size
    if run.verdict and goal.seeks_saddle and not _has_weakly_active_bound(run, problem, weak):
        note = NO_SADDLE if factor is None else POSITIVE_DEFINITE if is_whole else POSITIVE_IF_FREE
        raise Halt(Status.CONVERGED, run.met, note)
    if certify and factor is not None and is_whole and problem.gradients.is_differenced:
        # Differences along the axes would be less accurate than those of the convergence test.
        run.min_curvature = float(np.linalg.norm(factor, 2)) ** -2
        raise Halt(Status.CONVERGED, run.met, POSITIVE_DEFINITE)
    tolerance = _tolerance(run, problem, goal)
    budget = math.inf if certify else _budget(run, problem, steps)
    if budget < 1:
        raise Halt(Status.CONVERGED, run.met)
    weak = np.maximum(weak, max(goal.gtol, point.norm))
    search = Search(tolerance, certify, budget, (goal.seed, run.point_nit), weak)
    try:
        recent = not certify and steps.recent_hessian(point)
        if recent and not steps.escape(point, recent, search)[1]:
            raise Halt(Status.CONVERGED, run.met, NO_SADDLE)
        hessian = hessians.true_at(point)
        for _ in range(RETRIES):
            found, descent = steps.escape(point, hessian, search)
            if certify or not _is_spurious(found, hessian, problem):
                break
            descent, search = None, search._replace(tolerance=-4 * (found.value or 0.0))
    except Halt as halt:
        if certify or halt.status != Status.BAD_HESSIAN:
            raise
        note = "The Hessian is not usable at this point, so there was no probe for a saddle."
        raise Halt(Status.CONVERGED, run.met, note) from None
    if certify and found.value is not None:
        run.min_curvature = found.value
    if descent is not None:
        return descent
    if not certify:
        raise Halt(Status.CONVERGED, run.met, NO_SADDLE)
    if found.value is None:
        finding = "The Lanczos search for the smallest eigenvalue reached its limit."
        raise Halt(Status.NOT_CERTIFIED, finding)
    if not (error := hessians.error(point, hessian)) <= found.value + tolerance:
        run.min_curvature = math.nan
        finding = f"Differences give the Hessian only to within an error of {error:.1g}."
        raise Halt(Status.NOT_CERTIFIED, finding)
    note = f"The smallest eigenvalue{problem.domain.among} is certified to be at least -hess_tol."
    raise Halt(Status.CONVERGED, run.met, note)


def _has_weakly_active_bound(run: Run, problem: Problem, weak: Array | float) -> bool:
    """The convergence test looks along lines, and so can miss a way down into the box."""
    x, g, domain = run.point.x, run.point.g, problem.domain
    side = domain.active(x, g)
    if side is None:
        return False
    free = domain.not_held(x, np.where(abs(g) <= weak, 0.0, g))
    return bool(problem.space.count((side != 0) & free))


def _tolerance(run: Run, problem: Problem, goal: Goal) -> float:
    if not math.isnan(goal.hess_tol):
        return min(goal.hess_tol, LARGEST_TOLERANCE)
    space, point = problem.space, run.point
    distance = space.norm(space.add(point.x, -1.0, run.origin))
    if goal.gtol_given:
        usual, size = math.sqrt(goal.gtol), max(1.0, space.norm(point.x))
    else:
        usual, size = (
            USUAL_TOLERANCE * min(run.first_norm / distance if distance else 1.0, 1.0),
            distance or 1.0,
        )
    return usual if goal.second_order else min(usual, MANIFOLD_CURVATURE * point.norm / size)


def _budget(run: Run, problem: Problem, steps: StepChoice) -> float:
    """Return the products that the probe may take.

    A run is unlikely to end near a saddle, unless something has kept it from the way down.
    """
    if not run.point_nit:
        return PROBE_STATIONARY
    space, budget = problem.space, PROBE_SHARE * (problem.budget.nprod + run.nit)
    if budget >= PROBE_THOROUGH or problem.gradients.is_differenced:  # a product then costs n calls
        return max(budget, PROBE_LEAST)
    n, distinct, is_costly = (
        space.total_size,
        _distinct(run, space),
        problem.hessians.costs_gradients,
    )
    if n > PROBE_THOROUGH:
        is_suspect = distinct <= MIN_DISTINCT_SHARE * n + 1
    else:
        is_suspect = not is_costly or distinct < n or _may_be_confined(steps.preconditioner, n)
    if is_suspect:
        return PROBE_THOROUGH
    return budget if is_costly else max(budget, PROBE_LEAST)


def _may_be_confined(memory: Preconditioner, n: int) -> bool:
    """Whether the steps may have kept to a subspace. With few unknowns they must span all of space,
    just as the convergence test then measures in every direction."""
    return not memory.count or memory.count < n <= FEW_UNKNOWNS or memory.has_dependent_steps()


def _distinct(run: Run, space: Space) -> float:
    """Return how many different sizes the entries of the gradient have, apart from zero."""
    fractions, exponents = np.frexp(abs(run.point.g))
    different = np.count_nonzero(np.unique(np.ldexp(fractions.round(6), exponents)))
    return space.total(np.array([float(different)]))[0]


def _is_spurious(found: Curvature, hessian: Operator, problem: Problem) -> bool:
    """Whether a difference in the opposite direction fails to show the same curvature."""
    if found.direction is None or found.value is None or not hessian.differenced:
        return False
    problem.budget.charge(1)
    again = -problem.space.dot(found.direction, hessian.apply(-found.direction))
    return not abs(again - found.value) < -found.value / 2
