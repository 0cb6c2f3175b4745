"""The convergence test of `_method/convergence`, with JᵀJ as the curvature where that is sound.

JᵀJ costs nothing, but is never negative, so it cannot tell a saddle from a minimum. It is relied on
if the run has come to the point by its own steps, no symmetry shows, and the cost rises as it says
along a random direction. Otherwise the general test measures the true curvature.
"""

import math

from .._curvature.from_gradients import ENTRY_MARGIN
from .._curvature.measurement import FEW_UNKNOWNS
from .._curvature.neighbourhood import Neighbourhood
from .._curvature.symmetry import unexplored_direction
from .._method.attempt import Attempt
from .._method.convergence.criterion import FULL_ACCURACY, RELATIVE_GAP, ZERO_GAP, Criterion
from .._method.convergence.newton import FAST_CONTRACTION
from .._method.convergence.schedule import Schedule
from .._method.convergence.verification import Verification
from .._method.goal import Goal
from .._method.history import Iteration
from .._method.run import Run
from .model import GaussNewton
from .probe import Probe
from .steps import GaussNewtonSteps

# A dense fit that passes is improved until each entry of the step is at most this share of its
# parameter, or the cost is least to its last bit. That leaves six digits with a margin.
ACCURATE_STEP = 1e-7
# The curvature along the random direction may be lower than that of JᵀJ by this share, divided by
# the number of parameters. One direction of negative curvature lowers it by about four times that.
MAX_SHORTFALL = 0.25
# A step that gains at most this many tolerances may be the last, as few cut the gap by more.
# Where the decrement costs a factorisation, it is computed only after such a step.
LAST_STEP_GAIN = 1e3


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

    def forget_forecast(self) -> None:
        self.forecast = math.inf

    def is_due(self, run: Run) -> bool:
        if run.nit >= self.latest:
            return True
        if self.failed_at == run.point_nit:
            return False
        point, goal, model = run.point, self._goal, self._steps.model_at(run.point)
        if not goal.xtol and self._is_far(run, model):
            return False
        last_bit = FULL_ACCURACY * RELATIVE_GAP * abs(point.f)
        criterion = Criterion(self._problem, goal, run.first_f, point.x)
        tolerance = criterion.tolerance(point.f, step_is_negligible=False)
        negligible = max(tolerance, RELATIVE_GAP * abs(point.f), model.data.cost_noise)
        is_zero = abs(point.f) <= max(criterion.tolerance(point.f), negligible)
        is_near = is_zero or self.forecast <= LAST_STEP_GAIN * negligible or goal.xtol
        if not (model.system.is_direct or is_near or not point.norm):
            return False
        estimate = model.undamped[0]
        has_stopped_falling = self.forecast <= max(min(estimate.gap, negligible), last_bit)
        if has_stopped_falling and run.nit >= self.earliest:
            return True
        if not (estimate.gap <= negligible or is_zero or goal.xtol):
            return False
        is_fast = estimate.gap <= FAST_CONTRACTION * self.forecast
        if is_fast and not estimate.is_noise and criterion.may_hide_minimum(point, estimate):
            return False
        is_accurate = (
            estimate.gap <= max(last_bit, goal.ftol * abs(point.f))
            or estimate.is_noise
            or is_zero
            or not model.system.is_direct
            or (abs(estimate.step) <= max(ACCURATE_STEP, goal.xtol) * abs(point.x)).all()
        )
        return bool(is_accurate and self.verdict(run, model, criterion))

    def _is_far(self, run: Run, model: GaussNewton) -> bool:
        """Rule the test out by bounds that cost next to nothing, as at most iterations.

        The n scaled columns have norms of at most one, so δ is at least ‖D⁻¹g‖²/2n.
        """
        f = run.point.f
        loosest = max(
            max(RELATIVE_GAP, self._goal.ftol) * abs(f),
            ZERO_GAP * (run.first_f - f),
            model.data.cost_noise,
        )
        return min(self.forecast, model.norm * model.norm / (2 * model.scale.size)) > loosest

    def verdict(self, run: Run, model: GaussNewton, criterion: Criterion) -> str:
        """Judge the point by the Gauss-Newton decrement."""
        point, estimate = run.point, model.undamped[0]
        verdict = criterion.verdict(point, estimate, self.sizes(point)[0])
        return verdict or criterion.verdict_at_noise(point, estimate, model.data.column_norms**2)


class GaussNewtonVerification(Verification):
    schedule: GaussNewtonSchedule

    def __init__(self, steps: GaussNewtonSteps, goal: Goal):
        super().__init__(steps, goal)
        self._gauss_newton, self.schedule = steps, GaussNewtonSchedule(steps, goal)

    def iterate(self, run: Run) -> Iteration | None:
        problem, self.has_updated_memory = self._problem, False
        criterion = Criterion(problem, self._goal, run.first_f, run.point.x)
        model = self._gauss_newton.model_at(run.point)
        is_zero = _is_zero(model, criterion)
        if not is_zero and problem.gradients.refine():
            run.retake_gradient(problem)
            model = self._gauss_newton.model_at(run.point)
            if run.point.norm and not self.schedule.is_due(run):
                return None
        verdict = self.schedule.verdict(run, model, criterion)
        is_settled = verdict and (is_zero or model.undamped[1])
        if not is_settled and self._gauss_newton.rescale(model):
            self.schedule.forget_forecast()
            self.has_updated_memory = True
            return None
        if not (verdict and (is_zero or self._is_sound(run, model, criterion))):
            return self._measure_curvature(run)
        run.verdict, run.verdict_tolerances = verdict, (self._goal.ftol, self._goal.xtol)
        run.gap, run.gap_tolerance = model.undamped[0].gap, criterion.tolerance(run.point.f)
        return None

    def _measure_curvature(self, run: Run) -> Iteration | None:
        """Apply the general test. It follows straight lines, and so can take a narrow curved valley
        for flat. Its verdict stands only once the Gauss-Newton steps have stopped gaining too."""
        significant = LAST_STEP_GAIN * max(RELATIVE_GAP, self._goal.ftol) * abs(run.point.f)
        was_gaining = significant < self.schedule.forecast < math.inf
        iteration = super().iterate(run)
        if (
            run.verdict
            and was_gaining
            and self._gauss_newton.model_at(run.point).undamped[0].gap > significant
        ):
            run.verdict = ""
            self.schedule.forget_forecast()
        return iteration

    def _is_sound(self, run: Run, model: GaussNewton, criterion: Criterion) -> bool:
        """Whether JᵀJ may stand for the Hessian."""
        around, data = Neighbourhood(self._problem, self._request(run, criterion)), model.data
        if not around.dimension:
            return True
        probe = Probe(model, self._gauss_newton.loss, around)
        if not self._problem.gradients.is_differenced:
            probe.check_jacobian()
        shortfall = MAX_SHORTFALL / min(around.dimension, FEW_UNKNOWNS)
        is_complete, noise = model.undamped[1], data.residual_noise * data.column_norms
        return (
            is_complete
            and run.point_nit > 0
            and self._gauss_newton.loss.is_convex_at(data.residuals)
            and 1 - shortfall <= probe.curvature_ratio < math.inf
            and unexplored_direction(around, ENTRY_MARGIN * noise) is None
        )


def _is_zero(model: GaussNewton, criterion: Criterion) -> bool:
    """Whether the cost is as good as zero, so that no saddle or error in J can hide anything.

    A cost that is only tiny beside the first one must also be one that the next step would remove.
    """
    cost, gap = model.point.f, model.undamped[0].gap
    is_removable = cost <= criterion.tolerance(cost) and cost - gap <= gap
    return 0 <= cost <= model.data.cost_noise or (cost > 0 and is_removable)
