"""Step 1: when a run ends, and why.

A stopping rule is a method that raises Halt, and an entry in one of the lists below. The first to
raise it decides. `tolerance.py` says whether a point is close enough, and the run then ends in
`second_order.py`, where its curvature is examined.
"""

import math
from enum import Enum

import numpy as np

from .._base.status import Halt, Status
from .._problem.point import Point
from .._problem.problem import Problem
from .._steps.model import Model
from .departures.gradient_check import GradientCheck
from .departures.noise_floor import DECREASE_WINDOW, NoiseFloor
from .departures.stall import Stall
from .goal import Goal
from .run import Run
from .tolerance import Tolerance

# f is unbounded below once it is VERY_LOW_F times its first scale, and also x is VERY_LARGE_X times
# its first size or f is NEAR_OVERFLOW. The start is then lost in the rounding of both.
VERY_LOW_F, VERY_LARGE_X, NEAR_OVERFLOW = -1e20, 1e15, -1e150
# M is singular if it shrinks the gradient this much more than a random vector. That is the root of
# the largest condition number that float64 resolves.
SINGULAR = 1e-7


class Remedy(Enum):
    REBUILD_MODEL = "more is known of the noise, or the gradient is finer"
    RESTART = "the run has stalled: drop all that it has learnt"


class Stopping:
    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        stall: Stall,
        gradient_check: GradientCheck,
        floor: NoiseFloor | None,
    ):
        self._problem, self._goal, self.tolerance = problem, goal, Tolerance(problem, goal)
        self._stall, self._gradient_check, self._floor = stall, gradient_check, floor

    def check(self, run: Run, model: Model | None) -> Remedy | None:
        """Raise Halt if the run is over. Otherwise say what it needs, if it makes no progress."""
        point, met = run.point, run.met
        if met or not VERY_LOW_F < point.f + point.norm < math.inf or point.f < VERY_LOW_F:
            for rule in VERDICTS:
                rule(self, run)
            if met and model is None:
                return None
        for rule in LIMITS:
            rule(self, run)
        advancing = run.point_nit == run.nit and not (
            self._stall.idle or self._gradient_check.is_due()
        )
        return None if met or advancing else self._remedy(run, model)

    def sigma_before_noise(self) -> float:
        """Return σ as it was before the steps whose rejection noise has now explained."""
        assert self._floor
        return self._floor.sigma_before

    def clear_rejections(self) -> None:
        """Forget the signs of a stall, since the convergence test has found a better point."""
        self._stall.clear_rejections()

    def _not_finite(self, run: Run) -> None:
        point = run.point
        if not math.isfinite(point.f):
            raise Halt(Status.NOT_FINITE, f"fun returned {_name(point.f)} at x0.")
        if not math.isfinite(point.norm):
            self._problem.calls.check_limits()  # they may have cut differences short
            raise Halt(Status.NOT_FINITE, f"The gradient (jac) holds {_name(point.norm)} at x0.")

    def _unbounded(self, run: Run) -> None:
        point, problem = run.point, self._problem
        if not point.f < VERY_LOW_F * max(1.0, abs(run.first_f), run.first_norm * run.start_size):
            return
        if run.met or not problem.domain.is_endless():
            return
        if point.f < NEAR_OVERFLOW or problem.space.norm(point.x) > VERY_LARGE_X * run.start_size:
            raise Halt(Status.UNBOUNDED, f"f fell to {point.f:.3g}.")

    def _gradient_too_coarse(self, run: Run) -> None:
        error = self._problem.gradients.uncertainty(run.point.f)
        if (
            run.met
            and not run.verdict
            and error > max(self._goal.gtol, self._goal.gtol_rel * run.first_size)
        ):
            finding = (
                f"Differences of fun give the gradient only to {error:.1g}; pass jac if you can."
            )
            raise Halt(Status.STALLED, finding)

    def _converged(self, run: Run) -> None:
        if run.met and self._goal.second_order is False:
            raise Halt(Status.CONVERGED, run.met)

    def _cannot_leave_saddle(self, run: Run) -> None:
        if run.met and run.escaping and self._stall.cannot_escape():
            finding = "The Hessian shows negative curvature there, but f does not fall along it."
            if self._goal.second_order:
                raise Halt(Status.NOT_CERTIFIED, finding)
            raise Halt(Status.CONVERGED, run.met, note=finding)

    def _noise(self, run: Run) -> None:
        if self._floor and self._floor.steps >= DECREASE_WINDOW and not run.met:
            self._floor.check_decrease(run)

    def _limits(self, run: Run) -> None:
        if run.nit >= self._goal.maxiter:
            raise Halt(Status.MAX_ITERATIONS)
        if self._problem.budget.timed:
            self._problem.budget.check_time()

    def _remedy(self, run: Run, model: Model | None) -> Remedy | None:
        """Find out what is to blame for a lack of progress, and halt unless something may help."""
        if self._floor and self._floor.is_due(run) and self._floor.examine(run):
            self._stall.clear_rejections()
            return Remedy.REBUILD_MODEL
        stalled = self._stall.is_stalled(run)
        if stalled and model and self._goal.own_preconditioner and self._loses_g(model, run.point):
            raise Halt(Status.BAD_PRECONDITIONER, "M is singular: it maps the gradient to zero.")
        refined = (stalled or self._gradient_check.is_due()) and self._gradient_check.examine(
            run.point
        )
        if not (refined or stalled):
            return None
        if not (refined or self._stall.may_restart()):
            raise Halt(Status.STALLED)
        self._stall.restart()
        return Remedy.RESTART

    def _loses_g(self, model: Model, point: Point) -> bool:
        space = self._problem.space
        v = space.random(np.random.default_rng(0))
        return model.norm / point.norm < SINGULAR * model.dual_norm(v) / space.norm(v)


# What an unusual point shows: one that meets the tolerance, or where f is far down or not finite.
VERDICTS = (
    Stopping._not_finite,
    Stopping._unbounded,
    Stopping._gradient_too_coarse,
    Stopping._converged,
)
# Reasons to try no further step. A point that meets the tolerance is examined before them.
LIMITS = Stopping._cannot_leave_saddle, Stopping._noise, Stopping._limits


def _name(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)
