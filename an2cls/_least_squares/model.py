"""The Gauss-Newton model, whose regularised Newton step is that of Levenberg and Marquardt.

Lengths are ‖Ds‖ for a diagonal scale D, and the shift is λ = √σ‖D⁻¹g‖, as for any step of AN2CLS.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dnrm2

from .._curvature.measurement import NOISE_MARGIN, Estimate
from .._problem.domain import Domain
from .._problem.point import Point
from .._steps.model import NEWTON, PROJECTED, Trial
from ..kernels.jit import Array
from .linear.system import System
from .linearisation import Linearisation

ROUNDS = 4  # sets of free parameters in one trial; each costs a factor, and later ones add little
# Where the bounds leave a step no decrease, its shift grows by this factor, at most so many times.
# The step then turns towards the projected gradient, along which the cost falls.
SHIFT_GROWTH, MOST_GROWTHS = 10, 40


class GaussNewton:
    """A `Model`."""

    def __init__(
        self, point: Point, data: Linearisation, scale: Array, system: System, domain: Domain
    ):
        self.point, self.data, self.scale, self.system = point, data, scale, system
        self._domain, self.free = domain, None  # None where every parameter is free
        if domain.limits and not (free := domain.not_held(point.x, point.g)).all():
            self.free = free
        self.norm = self.dual_norm(point.g)
        self._last: tuple[float, Array | None] = 0.0, self.free  # the last step's shift and mask

    def length(self, step: Array) -> float:
        return dnrm2(step * self.scale)

    def dual_norm(self, g: Array) -> float:
        return dnrm2(g / self.scale if self.free is None else g / self.scale * self.free)

    def norm_ratio(self) -> float:
        return self.norm / float(np.linalg.norm(self.point.g / self.scale**2))

    @np.errstate(all="ignore")
    def trial(self, sigma: float) -> Trial:
        shift = math.sqrt(sigma) * self.norm
        for _ in range(MOST_GROWTHS):
            step, is_projected = self._step(shift)
            image = self.data.J @ step
            curvature = image @ image + self.system.second_order_term(step)
            predicted = -float(self.point.g @ step + curvature / 2)
            if predicted > 0 or not is_projected:
                break
            shift = max(SHIFT_GROWTH * shift, self.shift_for(self.length(step)))
        kind = PROJECTED if is_projected else NEWTON
        return Trial(step, kind, self.length(step), 0.0, predicted)

    def _step(self, shift: float) -> tuple[Array, bool]:
        """Put the parameters that would cross a bound on it, and solve again for the others."""
        data, free = self.data, self.free
        step, self._last = self.system.step(data.r, shift, free), (shift, free)
        if not self._domain.limits:
            return step, False
        below, above = (limit - self.point.x for limit in self._domain.limits)
        for rounds in range(ROUNDS):
            is_inside = (below <= step) & (step <= above)
            step = np.clip(step, below, above)
            if is_inside.all() or rounds == ROUNDS - 1:
                break
            free = is_inside if free is None else free & is_inside
            step[free] = 0.0
            step += self.system.step(data.r + data.J @ step, shift, free)
            self._last = shift, free
        return step, rounds > 0

    def correction(self, error: Array) -> Array:
        """Return the change to the last step that makes up for this error in its residuals."""
        return self.system.step(self.data.weights * error, *self._last)

    @np.errstate(all="ignore")
    def shift_for(self, length: float) -> float:
        return self.system.shift_for(length, self.data.r, self._last[0], self.free)

    def accept(self, trial: Trial, new: Point) -> None:
        """The model itself has nothing to learn."""

    @cached_property
    def undamped(self) -> tuple[Estimate, bool]:
        """The Newton decrement with JᵀJ for H, and whether it accounts for every direction."""
        with np.errstate(all="ignore"):
            step, is_complete = self.system.undamped_step(self.data.r, self.free)
            gap = abs(float(self.point.g @ step)) / 2
        above_noise = max(math.sqrt(2 * gap) - NOISE_MARGIN * self.data.residual_noise, 0.0)
        return Estimate(gap, step, above_noise * above_noise / 2), is_complete
