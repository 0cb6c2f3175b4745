"""Step 1: when a run ends, and why.

A stopping rule is a method that raises Halt, and `check` applies them in turn. The first to raise
it decides. `tolerance.py` says whether a point is close enough, and the run then ends in
`second_order.py`, where its curvature is examined. `recovery.py` ends one that makes no progress.
"""

import math

from .._base.status import Halt, Status
from .._problem.problem import Problem
from .departures.progress import Progress
from .goal import Goal
from .run import Run
from .tolerance import Tolerance

# f is unbounded below once it is VERY_LOW_F times its first scale, and also x is VERY_LARGE_X times
# its first size or f is NEAR_OVERFLOW. The start is then lost in the rounding of both.
VERY_LOW_F, VERY_LARGE_X, NEAR_OVERFLOW = -1e20, 1e15, -1e150
# At a pole, as of a likelihood with the wrong sign, x stays small. This factor then suffices by
# itself. No choice of units explains it, unless the start was stationary and so showed no scale.
POLE_F = -1e60


class Stopping:
    """It reads the run and changes nothing."""

    def __init__(self, problem: Problem, goal: Goal, progress: Progress):
        self._problem, self._goal, self._progress = problem, goal, progress
        self._maxiter, self._budget = goal.maxiter, problem.budget
        self.tolerance = Tolerance(problem, goal)

    def check(self, run: Run, has_model: bool) -> None:
        """Raise Halt if the run is over. `run.met` must be up to date."""
        point = run.point
        is_ordinary = point.f > VERY_LOW_F and point.f + point.norm < math.inf
        if not is_ordinary:
            self._not_finite(run)
            self._unbounded(run)
        if run.met:
            self._gradient_too_coarse(run)
            self._converged(run)
            if not has_model:  # the point is examined before any limit applies
                return
            self._cannot_leave_saddle(run)
        if run.nit >= self._maxiter:
            raise Halt(Status.MAX_ITERATIONS)
        if self._budget.timed:
            self._budget.check_time()

    def _not_finite(self, run: Run) -> None:
        point = run.point
        if not math.isfinite(point.f):
            raise Halt(Status.NOT_FINITE, f"fun returned {_name(point.f)} at x0.")
        if not math.isfinite(point.norm):
            self._problem.calls.check_limits()  # they may have cut differences short
            raise Halt(Status.NOT_FINITE, f"The gradient (jac) holds {_name(point.norm)} at x0.")

    def _unbounded(self, run: Run) -> None:
        point, problem = run.point, self._problem
        scale = max(1.0, abs(run.first_f), run.first_norm * run.start_size)
        if not point.f < VERY_LOW_F * scale:
            return
        if run.met or not problem.domain.is_unbounded():
            return
        is_pole = point.f < NEAR_OVERFLOW or (run.first_norm and point.f < POLE_F * scale)
        if is_pole or problem.space.norm(point.x) > VERY_LARGE_X * run.start_size:
            raise Halt(Status.UNBOUNDED, f"f fell to {point.f:.3g}.")

    def _gradient_too_coarse(self, run: Run) -> None:
        error = self._problem.gradients.uncertainty(run.point.f)
        tolerance = max(self._goal.gtol, self._goal.gtol_rel * run.first_size)
        if not run.verdict and error > tolerance:
            finding = (
                f"Differences of fun give the gradient only to within {error:.1g}, which is above "
                "the tolerance; pass jac if you can."
            )
            raise Halt(Status.STALLED, finding)

    def _converged(self, run: Run) -> None:
        if self._goal.second_order is False:
            raise Halt(Status.CONVERGED, run.met)

    def _cannot_leave_saddle(self, run: Run) -> None:
        if run.escaping and self._progress.is_stalled(run):
            finding = "The Hessian shows negative curvature there, but f does not fall along it."
            if self._goal.second_order:
                raise Halt(Status.NOT_CERTIFIED, finding)
            raise Halt(Status.CONVERGED, run.met, note=finding)


def _name(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)
