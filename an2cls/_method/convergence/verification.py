"""One iteration that measures the curvature, takes Newton's step, and applies the criterion."""

import math
from functools import partial

import numpy as np

from ..._curvature.choice import measure_curvature, needs_fine_gradient
from ..._curvature.measurement import Measurement, Request
from ..._steps.choice import StepChoice
from ..._steps.model import ESCAPE, NEWTON
from ...kernels.jit import Array
from ..goal import Goal
from ..history import Iteration
from ..run import Run
from .criterion import Criterion
from .newton import NewtonSteps, Outcome
from .schedule import Schedule

# Conjugate gradients cut their residual by at least this factor, which is what uncovers a direction
# of low curvature. Whoever gives `ftol` or `xtol` has chosen speed, and gets a tenth of the margin.
RESIDUAL_FALL, RESIDUAL_FALL_IF_GIVEN = 1e-2, 1e-1
# Of the summed sizes of that entry of the gradient. The default test leaves up to 1e-6 of them in a
# multiplier that vanishes, and the rest is a margin.
WEAK_MULTIPLIER = 1e-4


class Verification:
    def __init__(self, steps: StepChoice, goal: Goal):
        self._steps, self._problem, self._goal = steps, steps.problem, goal
        self.schedule = Schedule(steps.problem, goal)
        # Whether the last test gave its curvature to the ordinary steps, as L-BFGS pairs.
        self.has_updated_memory = False

    def iterate(self, run: Run) -> Iteration | None:
        """Return the record of the iteration, or None if the point has passed as it stands.

        The run changes only after the last call to the user, so a limit leaves it as it was.
        """
        problem = self._problem
        if needs_fine_gradient(problem, run.point, run.nit) and problem.gradients.refine():
            run.retake_gradient(problem)
        old = run.point
        criterion = Criterion(problem, self._goal, run.first_f, old.x)
        request, products_before = self._request(run, criterion), problem.budget.nprod
        with np.errstate(all="ignore"):  # long differences may overflow, and are then shortened
            measured = measure_curvature(problem, request)
            newton = NewtonSteps(problem, request, measured, criterion, self._goal.max_radius)
            outcome = newton.take()
        point, has_moved = outcome.point, outcome.point is not old
        self._update(run, measured, outcome)
        run.gap_tolerance = request.negligible
        # From values alone, all directions cost about as much as n/2 gradients.
        cost = problem.space.total_size // 2 if problem.gradients.is_differenced else 0
        cost = max(cost, problem.budget.nprod - products_before, 1)
        has_gained = newton.has_gained(point)
        was_efficient = has_gained and self.schedule.was_efficient(run, old.f, cost)
        gap = outcome.estimate.gap if outcome.estimate else math.inf
        self.schedule.plan(run, cost, gap if has_gained or outcome.verdict else None, was_efficient)
        if outcome.is_outdated:
            self.schedule.repeat_now(run)
        self.has_updated_memory = was_efficient and not (outcome.verdict or outcome.is_outdated)
        if self.has_updated_memory:
            self._steps.learn(*measured.pairs(), measured.is_complete)
        if outcome.verdict and not has_moved:
            return None
        rho = (old.f - point.f) / measured.estimate.gap if measured.estimate.gap else math.nan
        kind = NEWTON if measured.descent is None else ESCAPE
        nprod = problem.budget.nprod
        return Iteration(run.nit, point.f, point.norm, 0.0, 0.0, rho, kind.value, has_moved, nprod)

    def weak_multipliers(self, run: Run) -> Array | float:
        """Return, for each unknown, the largest multiplier that may be zero at the minimiser."""
        if self._problem.domain.active(run.point.x, run.point.g) is None:
            return 0.0
        return WEAK_MULTIPLIER * self.schedule.sizes(run.point)[1]

    def _request(self, run: Run, criterion: Criterion) -> Request:
        goal, point = self._goal, run.point
        largest_x, gradient_sums = self.schedule.sizes(point)
        return Request(
            point=point,
            largest_x=largest_x,
            gradient_sums=gradient_sums,
            decrease=max(run.first_f - point.f, 0.0),
            negligible=criterion.tolerance(point.f),
            residual_fall=RESIDUAL_FALL if goal.uses_default_test else RESIDUAL_FALL_IF_GIVEN,
            work=run.nit + self._problem.budget.nprod,
            failures=self.schedule.failures,
            is_repeat=self.schedule.earliest > 0,
            wants_all=bool(goal.second_order),
            seeks_saddle=goal.seeks_saddle,
            keeps_to_subspace=self._steps.preconditioner.has_dependent_steps,
            seed=(goal.seed, run.nit),
            operators=partial(self._steps.operators, point),
        )

    def _update(self, run: Run, measured: Measurement, outcome: Outcome) -> None:
        point, estimate, verdict = outcome.point, outcome.estimate, outcome.verdict
        if point is not run.point or not verdict:
            run.nit += 1
        if point is not run.point:
            self.schedule.track(run.point, point)
            run.move(point, self._problem.noise)
        run.verdict, run.gap = verdict, estimate.gap if estimate else math.nan
        run.verdict_tolerances = self._goal.ftol, self._goal.xtol
        if verdict and measured.is_complete:
            directions = measured.pairs()[0]
            is_definite = len(directions) == self._problem.space.count(measured.free)
            run.inverse_factor = directions if is_definite else None
