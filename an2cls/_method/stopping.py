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
from .departures.audit import Audit
from .departures.floor import WINDOW, Floor
from .departures.stall import Stall
from .goal import Goal
from .run import Run
from .tolerance import Tolerance

# f is unbounded below once it is DEEP times its first scale, and also x is FAR or f is an ABYSS.
DEEP, FAR, ABYSS = -1e20, 1e15, -1e150
SINGULAR = 1e-7  # M has lost the gradient if it shrinks it this much more than a random vector


class Remedy(Enum):
    LOOK_AGAIN = "more is known of the point: drop its model"
    RESTART = "the run has stalled: drop all that it has learnt"


class Stopping:
    def __init__(
        self, problem: Problem, goal: Goal, stall: Stall, audit: Audit, floor: Floor | None
    ):
        self._problem, self._goal, self.tolerance = problem, goal, Tolerance(problem, goal)
        self._stall, self._audit, self._floor = stall, audit, floor

    def check(self, run: Run, model: Model | None) -> Remedy | None:
        """Raise Halt if the run is over. Otherwise set `run.met`, and say what the run needs."""
        point = run.point
        run.met = met = self.tolerance.met(run)
        if met or not DEEP < point.f + point.norm < math.inf or point.f < DEEP:
            for rule in VERDICTS:
                rule(self, run)
            if met and model is None:
                return None
        for rule in LIMITS:
            rule(self, run)
        advancing = run.arrival == run.nit and not (self._stall.idle or self._audit.is_due())
        return None if met or advancing else self._remedy(run, model)

    def sigma_before_noise(self) -> float:
        """Return σ as it was before the steps whose rejection noise has now explained."""
        assert self._floor
        return self._floor.span_sigma

    def forgive(self) -> None:
        """Forget the signs of a stall, since the convergence test has found a better point."""
        self._stall.forgive()

    def _not_finite(self, run: Run) -> None:
        point = run.point
        if not math.isfinite(point.f):
            raise Halt(Status.NOT_FINITE, f"fun returned {_name(point.f)} at x0.")
        if not math.isfinite(point.norm):
            self._problem.calls.check_limits()  # they may have cut differences short
            raise Halt(Status.NOT_FINITE, f"The gradient (jac) holds {_name(point.norm)} at x0.")

    def _unbounded(self, run: Run) -> None:
        point, problem = run.point, self._problem
        if not point.f < DEEP * max(1.0, abs(run.first_f), run.first_norm * run.reach):
            return
        if run.met or not problem.domain.is_endless():
            return
        if point.f < ABYSS or problem.space.norm(point.x) > FAR * run.reach:
            raise Halt(Status.UNBOUNDED, f"f fell to {point.f:.3g}.")

    def _blurred(self, run: Run) -> None:
        blur = self._problem.gradients.uncertainty(run.point.f)
        if (
            run.met
            and not run.settled
            and blur > max(self._goal.gtol, self._goal.gtol_rel * run.first_size)
        ):
            finding = (
                f"Differences of fun give the gradient only to {blur:.1g}; pass jac if you can."
            )
            raise Halt(Status.STALLED, finding)

    def _converged(self, run: Run) -> None:
        if run.met and self._goal.second_order is False:
            raise Halt(Status.CONVERGED, run.met)

    def _futile_escape(self, run: Run) -> None:
        if run.met and run.escaping and self._stall.cannot_escape():
            finding = "The Hessian shows negative curvature there, but f does not fall along it."
            if self._goal.second_order:
                raise Halt(Status.NOT_CERTIFIED, finding)
            raise Halt(Status.CONVERGED, run.met, note=finding)

    def _noise(self, run: Run) -> None:
        if self._floor and self._floor.steps >= WINDOW and not run.met:
            self._floor.check_gain(run)

    def _limits(self, run: Run) -> None:
        if run.nit >= self._goal.maxiter:
            raise Halt(Status.MAX_ITERATIONS)
        if self._problem.budget.timed:
            self._problem.budget.check_time()

    def _remedy(self, run: Run, model: Model | None) -> Remedy | None:
        """Find out what is to blame for a lack of progress, and halt unless something may help."""
        if self._floor and self._floor.is_due(run) and self._floor.examine(run):
            self._stall.forgive()
            return Remedy.LOOK_AGAIN
        stalled = self._stall.is_stalled(run)
        if stalled and model and self._goal.own_preconditioner and self._loses_g(model, run.point):
            raise Halt(Status.BAD_PRECONDITIONER, "M is singular: it maps the gradient to zero.")
        refined = (stalled or self._audit.is_due()) and self._audit.examine(run.point)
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
VERDICTS = Stopping._not_finite, Stopping._unbounded, Stopping._blurred, Stopping._converged
# Reasons to try no further step. A point that meets the tolerance is examined before them.
LIMITS = Stopping._futile_escape, Stopping._noise, Stopping._limits


def _name(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)
