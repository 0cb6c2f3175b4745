"""The convergence test of `_method/convergence`, with JᵀJ as the curvature where that is sound.

JᵀJ costs nothing, but is never negative, so it cannot tell a saddle from a minimum. It is relied on
if the run has come to the point by its own steps, no symmetry shows, and the cost rises as it says
along a random direction. Otherwise the general test measures the true curvature.
"""

import math

import numpy as np

from .._curvature.from_gradients import ENTRY_MARGIN
from .._curvature.measurement import FEW_UNKNOWNS, VALIDITY_RANGE
from .._curvature.neighbourhood import Neighbourhood
from .._curvature.symmetry import unexplored_direction
from .._method.attempt import Attempt
from .._method.convergence.criterion import FULL_ACCURACY, RELATIVE_GAP, Criterion
from .._method.convergence.schedule import Schedule
from .._method.convergence.verification import Verification
from .._method.goal import Goal
from .._method.history import Iteration
from .._method.run import Run
from .model import GaussNewton
from .steps import GaussNewtonSteps

# A point that passes is improved further until each entry of the step is at most this share of its
# parameter, or the cost is least to its last bit. That leaves six digits with a margin.
ACCURATE_STEP = 1e-7
# The curvature along the random direction may be lower than that of JᵀJ by this share, divided by
# the number of parameters. One direction of negative curvature lowers it by about four times that.
MAX_SHORTFALL = 0.25
PROBE_SIGNAL_TO_NOISE = 1e3  # it resolves that share with a margin


class GaussNewtonSchedule(Schedule):
    """The test is due once the Gauss-Newton decrement passes, or the steps gain nothing more.

    `forecast` is the decrease that the last step predicted.
    """

    def __init__(self, steps: GaussNewtonSteps, goal: Goal):
        super().__init__(steps.problem, goal)
        self._steps = steps

    def observe(self, run: Run, k: Attempt) -> None:
        super().observe(run, k)
        self.forecast = k.trial.predicted if k.moved else 0.0

    def is_due(self, run: Run) -> bool:
        if run.nit >= self.latest:
            return True
        if self.failed_at == run.point_nit:
            return False
        point, goal, model = run.point, self._goal, self._steps.model_at(run.point)
        last_bit = FULL_ACCURACY * RELATIVE_GAP * abs(point.f)
        if run.nit >= self.earliest and self.forecast <= last_bit:
            return True
        criterion = Criterion(self._problem, goal, run.first_f, point.x)
        tolerance = criterion.tolerance(point.f)
        negligible = max(tolerance, RELATIVE_GAP * abs(point.f), model.data.cost_noise)
        if not model.system.is_direct:  # the estimate then costs as much as a step
            expected = min(self.forecast / math.sqrt(VALIDITY_RANGE), abs(point.f))
            if expected > negligible and not goal.xtol:
                return False
        estimate = model.undamped[0]
        if estimate.gap > negligible and not goal.xtol:
            return False
        has_stopped_falling = self.forecast <= estimate.gap <= negligible
        if has_stopped_falling and run.nit >= self.earliest:
            return True
        is_accurate = (
            estimate.gap <= max(last_bit, goal.ftol * abs(point.f))
            or estimate.is_noise
            or abs(point.f) <= tolerance
            or (abs(estimate.step) <= max(ACCURATE_STEP, goal.xtol) * abs(point.x)).all()
        )
        return bool(is_accurate and self.verdict(run, model, criterion))

    def verdict(self, run: Run, model: GaussNewton, criterion: Criterion) -> str:
        """Judge the point by the Gauss-Newton decrement."""
        point, estimate = run.point, model.undamped[0]
        verdict = criterion.verdict(point, estimate, self.sizes(point)[0])
        return verdict or criterion.verdict_at_noise(point, estimate, model.data.column_norms**2)


class GaussNewtonVerification(Verification):
    schedule: GaussNewtonSchedule

    def __init__(self, steps: GaussNewtonSteps, goal: Goal):
        super().__init__(steps, goal)
        self._model_at, self.schedule = steps.model_at, GaussNewtonSchedule(steps, goal)

    def iterate(self, run: Run) -> Iteration | None:
        problem, self.has_updated_memory = self._problem, False
        criterion = Criterion(problem, self._goal, run.first_f, run.point.x)
        model = self._model_at(run.point)
        # No cost is below zero, so neither a saddle nor an error in J can hide anything then.
        is_zero = 0 <= run.point.f <= max(criterion.tolerance(run.point.f), model.data.cost_noise)
        if not is_zero and problem.gradients.refine():
            run.retake_gradient(problem)
            model = self._model_at(run.point)
            if run.point.norm and not self.schedule.is_due(run):
                return None
        verdict = self.schedule.verdict(run, model, criterion)
        if not (verdict and (is_zero or self._is_sound(run, model, criterion))):
            return super().iterate(run)
        run.verdict, run.verdict_tolerances = verdict, (self._goal.ftol, self._goal.xtol)
        run.gap, run.gap_tolerance = model.undamped[0].gap, criterion.tolerance(run.point.f)
        return None

    def _is_sound(self, run: Run, model: GaussNewton, criterion: Criterion) -> bool:
        """Whether JᵀJ may stand for the Hessian."""
        if not (model.undamped[1] and run.point_nit):
            return False
        around, data = Neighbourhood(self._problem, self._request(run, criterion)), model.data
        if not around.dimension:
            return True
        noise = ENTRY_MARGIN * data.residual_noise * data.column_norms
        if unexplored_direction(around, noise) is not None:
            return False
        shortfall = MAX_SHORTFALL / min(around.dimension, FEW_UNKNOWNS)
        return 1 - shortfall <= self._curvature_ratio(model, around) < math.inf

    def _curvature_ratio(self, model: GaussNewton, around: Neighbourhood) -> float:
        """Return the true curvature over that of JᵀJ, along a random direction."""
        point, data = model.point, model.data
        direction = model.system.undamped_step(around.rng.standard_normal(data.r.size), model.free)[
            0
        ]
        rise = max(
            VALIDITY_RANGE * RELATIVE_GAP * abs(point.f), PROBE_SIGNAL_TO_NOISE * data.cost_noise
        )
        with np.errstate(all="ignore"):
            step = direction * (math.sqrt(2 * rise) / np.linalg.norm(data.J @ direction))
            if not np.isfinite(x := self._problem.domain.reflect(point.x, step)).all():
                return math.nan
            step = x - point.x
            image = data.J @ step
            return float(2 * (around.value(x) - point.f - point.g @ step) / (image @ image))
