"""Compares the cost with the Gauss-Newton model along one random step, for one call or a few."""

import math
from functools import partial

import numpy as np

from .._base.status import Halt, Status
from .._curvature.measurement import VALIDITY_RANGE
from .._curvature.neighbourhood import Neighbourhood
from .._method.convergence.criterion import RELATIVE_GAP
from .._problem.comparison import Comparison, Difference, central_difference
from ..kernels.jit import Array
from .losses import Loss
from .model import GaussNewton

SIGNAL_TO_NOISE = 1e3  # of the rise in the cost, so that the curvature has three digits
# An error in the slope that matters changes the rise by more than its own size. Large residuals can
# do so too, and then cost two more calls.
USUAL_RATIOS = 0.0, 2.0
UNUSED_STEP = 1e-3  # of a parameter whose column is zero; over it, the cost is nearly quadratic
STEP_SHARES = np.geomspace(1, 1e-2, 3)  # of the differences that refute a slope, which needs three


class Probe:
    """The step is uniform in the norm of JᵀJ, so that no direction can hide behind a stiff one."""

    def __init__(self, model: GaussNewton, loss: Loss, around: Neighbourhood):
        self._around, self._point, self._noise = around, model.point, model.data.cost_noise
        point, J = model.point, model.data.J
        random = around.rng.standard_normal(J.shape[0])
        direction = model.system.undamped_step(random, model.free)[0]
        rise = max(VALIDITY_RANGE * RELATIVE_GAP * abs(point.f), SIGNAL_TO_NOISE * self._noise)
        self._visible, self._column_norms = rise, model.data.column_norms
        with np.errstate(all="ignore"):
            step = direction * (math.sqrt(2 * rise) / np.linalg.norm(J @ direction))
        self._step = around.problem.domain.reflect(point.x, step) - point.x
        self._rise = float(np.linalg.norm(J @ self._step)) ** 2 / 2
        self._slope = float(point.g @ self._step)
        self.curvature_ratio = math.nan  # one plus that of Σ rᵢ∇²rᵢ over that of JᵀJ
        if 0 < self._rise < math.inf:
            ahead = around.value(point.x + self._step)
            linear = loss.cost(model.data.residuals + model.data.jacobian @ self._step)
            self.curvature_ratio = 1 + (ahead - linear) / self._rise

    def check_jacobian(self) -> None:
        """Halt if differences refute the user's Jacobian, whose gradient vanishes here."""
        around, x = self._around, self._point.x
        if self.curvature_ratio < USUAL_RATIOS[0] or self.curvature_ratio > USUAL_RATIOS[1]:
            self._check_slope(self._step, self._slope, self._rise)
        if (is_unused := around.free & (self._column_norms == 0)).any():  # the step has left these
            move = UNUSED_STEP * around.current_sizes() * around.random_signs() * is_unused
            self._check_slope(around.problem.domain.reflect(x, move) - x, 0.0, self._visible)

    def _check_slope(self, step: Array, claim: float, tolerance: float) -> None:
        difference = partial(self._difference, step)
        if Comparison(difference, claim, tolerance, STEP_SHARES, 1.0, abs).proven_error():
            finding = "The cost still has a slope here, although jac gives none."
            raise Halt(Status.BAD_GRADIENT, finding)

    def _difference(self, whole_step: Array, share: float) -> Difference:
        """Take a central difference, or a one-sided one of the same order at a bound."""
        x, f, step, value = self._point.x, self._point.f, share * whole_step, self._around.value
        ahead = value(x + step)
        if self._around.problem.domain.contains(x - step):
            behind = value(x - step)
        else:  # from the parabola through the ends and the middle of the step
            behind = 6 * f - 8 * value(x + step / 2) + 3 * ahead
        return central_difference(ahead, f, behind, float(share), self._noise)
