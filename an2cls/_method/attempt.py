"""One trial step, and all that is found out about it."""

import math
from collections.abc import Callable

import numpy as np

from .._problem.point import Point
from .._problem.problem import Problem
from .._steps.model import Model, Trial
from ..kernels import vectors
from ..kernels.jit import TINY, Array


class Attempt:
    """Evaluates f at the trial point at once, and the gradient when it is first asked for.

    It starts with the paper's quantities. Departures may change `rho`, `merit`, `epsilon`
    and `norm` before the paper's tests read them.
    """

    epsilon = 1.0  # the tolerance in the test of the gradient
    rejected = True
    excused = False  # whether a rejection is no fault of the model's
    improved = False  # whether it has led to the best point so far
    _new: Point | None = None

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
        self.x = x = np.empty(old.x.size)
        moved, size = problem.space.sum(vectors.add, old.x, 1.0, trial.step, x)
        problem.domain.clip(old.x, trial.step, x)
        self.distance = moved  # ‖s‖₁ over the entries of x that changed
        null = moved == 0 or trial.predicted <= TINY
        # That distance over ‖x + s‖₁, and zero for a step that can achieve nothing.
        self.moved = 0.0 if null else moved / size if 0 < size < math.inf else math.inf
        usable = not null and size < math.inf and trial.predicted < math.inf
        self.f = f = problem.value(x) if usable else math.nan
        # ρ is NaN where f or g is not finite, or x did not move.
        self.rho = (old.f - f) / trial.predicted if math.isfinite(f) else math.nan
        self.merit = self.rho  # the ratio that must reach η₁
        self.norm: Callable[[Array], float] | None = model.dual_norm  # None: that of `Point`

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
        if self.norm is None or not math.isfinite(new.norm):
            return new.norm / self.old.norm
        return self.norm(new.g) / self.model.norm
