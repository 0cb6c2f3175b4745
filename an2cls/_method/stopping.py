"""Step 1: when a run ends, and why.

A stopping rule is a method that raises Halt, and an entry in `VERDICTS` or `LIMITS` below.
The first to raise it decides.
A run also ends where its curvature has been examined, in `second_order.py`.
"""

import math

import numpy as np

from .._base.status import Halt, Status
from .._problem.point import Point
from .._problem.problem import Problem
from .._steps.model import Model
from .departures.audit import Audit
from .departures.stall import Stall
from .goal import Goal
from .run import Run

# f is unbounded below once it is DEEP times its first scale, and also x is FAR or f is an ABYSS.
DEEP, FAR, ABYSS = -1e20, 1e15, -1e150
SINGULAR = 1e-7  # M has lost the gradient if it shrinks it this much more than a random vector


class Stopping:
    def __init__(self, problem: Problem, goal: Goal, stall: Stall, audit: Audit):
        self._problem, self._goal, self._stall, self._audit = problem, goal, stall, audit

    def is_small(self, point: Point) -> bool:
        return point.norm <= self._goal.gtol

    def check(self, run: Run, model: Model | None) -> bool:
        """Raise Halt if the run is over, and otherwise return whether it needs a restart."""
        for rule in VERDICTS:
            rule(self, run)
        small = self.is_small(run.point)
        if small and model is None:
            return False
        for rule in LIMITS:
            rule(self, run)
        return not small and self._needs_restart(run, model)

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
        if self.is_small(point) or not problem.domain.is_endless():
            return
        if point.f < ABYSS or problem.space.norm(point.x) > FAR * run.reach:
            raise Halt(Status.UNBOUNDED, f"f fell to {point.f:.3g}.")

    def _blurred(self, run: Run) -> None:
        blur = self._problem.gradients.uncertainty(run.point.f, run.point.norm)
        if self._goal.gtol < blur >= run.point.norm:
            finding = (
                f"Differences of fun give the gradient only to {blur:.1g}; pass jac if you can."
            )
            raise Halt(Status.STALLED, finding)

    def _converged(self, run: Run) -> None:
        if self._goal.second_order is False and self.is_small(run.point):
            raise Halt(Status.CONVERGED)

    def _futile_escape(self, run: Run) -> None:
        if run.escaping and self.is_small(run.point) and self._stall.cannot_escape():
            finding = "The Hessian shows negative curvature there, but f does not fall along it."
            if self._goal.second_order:
                raise Halt(Status.NOT_CERTIFIED, finding)
            raise Halt(Status.CONVERGED, note=finding)

    def _iterations(self, run: Run) -> None:
        if run.nit >= self._goal.maxiter:
            raise Halt(Status.MAX_ITERATIONS)

    def _time(self, run: Run) -> None:
        self._problem.budget.check_time()

    def _needs_restart(self, run: Run, model: Model | None) -> bool:
        """Find out what is to blame for a stall, and halt unless starting afresh may help."""
        stalled = self._stall.is_stalled(run)
        if stalled and model and self._goal.own_preconditioner and self._loses_g(model, run.point):
            raise Halt(Status.BAD_PRECONDITIONER, "M is singular: it maps the gradient to zero.")
        refined = (stalled or self._audit.is_due()) and self._audit.examine(run.point)
        if not (refined or stalled):
            return False
        if not (refined or self._stall.may_restart()):
            raise Halt(Status.STALLED)
        self._stall.restart()
        return True

    def _loses_g(self, model: Model, point: Point) -> bool:
        space = self._problem.space
        v = space.random(np.random.default_rng(0))
        return model.norm / point.norm < SINGULAR * model.dual_norm(v) / space.norm(v)


# What a point shows. These are asked first, at every point.
VERDICTS = Stopping._not_finite, Stopping._unbounded, Stopping._blurred, Stopping._converged
# Reasons to try no further step. A point with a small gradient is examined before them.
LIMITS = Stopping._futile_escape, Stopping._iterations, Stopping._time


def _name(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)
