"""One trial step, and all that is found out about it."""

import math

from .._problem.point import Point
from .._problem.problem import Problem
from .._steps.model import Model, Trial
from ..kernels.jit import TINY


class Attempt:
    """Evaluates f at the trial point at once, and the gradient when it is first asked for.

    It starts with the paper's quantities. Departures may change `rho`, `merit`, `epsilon`
    and `uses_dual_norm` before the paper's tests read them.
    """

    epsilon: float  # the tolerance in the test of the gradient
    excused: bool  # whether a rejection is no fault of the model's
    rejected: bool
    improved: bool  # whether it has led to the best point so far

    def __init__(
        self,
        problem: Problem,
        old: Point,
        model: Model,
        trial: Trial,
        sigma: float,
        factor: float = 1.0,
    ):
        self._problem, self.old, self.model, self.trial = problem, old, model, trial
        self.sigma, self.factor = sigma, factor  # the step is the model's times `factor`
        step, predicted = trial.step, trial.predicted
        x, self.distance, size = problem.space.displace(old.x, step)  # ‖s‖₁ and ‖x + s‖₁
        problem.domain.clip(old.x, step, x)
        # `moved` is their ratio, and zero for a step that can achieve nothing.
        if self.distance == 0 or predicted <= TINY:
            self.moved, f = 0.0, math.nan
        else:
            self.moved = self.distance / size if 0 < size < math.inf else math.inf
            f = problem.value(x) if size < math.inf and predicted < math.inf else math.nan
        self.x, self.f = x, f
        # ρ is NaN where f or g is not finite, or x did not move.
        self.rho = (old.f - f) / predicted if math.isfinite(f) else math.nan
        self.merit = self.rho  # the ratio that must reach η₁
        self.uses_dual_norm = True  # for gradients; if not, their norm is that of `Point`
        self._new: Point | None = None

    def reached(self) -> Point:
        """Return the trial point with its gradient."""
        if self._new is None:
            self._new = self._problem.point(self.x, self.f)
            if not math.isfinite(self._new.norm):
                self.rho = math.nan
        return self._new

    def growth(self) -> float:
        """Return the new gradient's norm over the old one's."""
        new = self.reached()
        if not self.uses_dual_norm or not math.isfinite(new.norm):
            return new.norm / self.old.norm
        return self.model.dual_norm(new.g) / self.model.norm
