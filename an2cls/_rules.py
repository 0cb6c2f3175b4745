"""Steps 3 to 5 and 7 of AN2CLS: whether a trial step is accepted, and what σ becomes."""

import math
from typing import NamedTuple

import numpy as np

from ._objective import Objective, Point
from ._parameters import Parameters
from ._steps import Model, Trial
from .kernels import vectors
from .kernels.jit import EPS, TINY

NOISE = 1e4 * EPS  # a relative change in f below this may be rounding error


class Verdict(NamedTuple):
    point: Point | None  # the new iterate, or None on a rejection
    rho: float  # NaN where f or g was not finite, or x did not move
    moved: float  # ‖s‖₁ over the entries of x that changed, relative to ‖x + s‖₁


class Rules:
    def __init__(self, objective: Objective, parameters: Parameters):
        self.objective, self.constants = objective, parameters

    def first_sigma(self, model: Model, reach: float) -> float:
        """Return σ₀, given `reach` = max(1, ‖x₀‖)."""
        c = self.constants
        if c.first_step is None:
            return 1 / max(model.norm, TINY)
        inverse = 1 / (c.first_step * reach * model.stretch())
        return max(inverse * inverse, TINY)

    def judge(
        self, point: Point, model: Model, trial: Trial, sigma: float, worst: float, epsilon: float
    ) -> Verdict:
        """Try a step. `worst` is the value of f to improve on, and `epsilon` is the paper's ε.

        The paper tests the gradient before f. The order changes no verdict, and this one never
        asks for a gradient where f is too high or undefined.
        """
        objective, c = self.objective, self.constants
        x = np.empty_like(point.x)
        moved, size = objective.space.sum(vectors.add, point.x, 1.0, trial.step, x)
        if moved == 0 or trial.predicted <= 0:
            return Verdict(None, math.nan, 0.0)
        moved = moved / size if 0 < size < math.inf else math.inf
        if not (size < math.inf and trial.predicted < math.inf):
            return Verdict(None, math.nan, moved)
        f = objective.value(x)
        if not math.isfinite(f):
            return Verdict(None, math.nan, moved)

        rho, new = (point.f - f) / trial.predicted, None
        if c.safeguards and abs(point.f - f) <= NOISE * abs(point.f):
            new, dot = objective.point(x, f), objective.space.dot
            rho = -0.5 * (dot(point.g, trial.step) + dot(new.g, trial.step)) / trial.predicted
            enough = rho >= c.eta_1
        else:
            enough = worst - f >= c.eta_1 * trial.predicted
        if not enough:
            return Verdict(None, rho, moved)
        new = new or objective.point(x, f)
        if not math.isfinite(new.norm):
            return Verdict(None, math.nan, moved)
        passes = self._gradient_passes(point, new, model, trial, math.sqrt(sigma), epsilon)
        return Verdict(new if passes else None, rho, moved)

    def _gradient_passes(
        self, old: Point, new: Point, model: Model, trial: Trial, root: float, epsilon: float
    ) -> bool:
        """Apply the paper's two gradient tests, at √σ = `root`."""
        c = self.constants
        if trial.kind == "escape":
            return new.norm <= 1 + trial.mu * (
                1.5 * (1 - c.eta_2) / math.sqrt(c.sigma_min) + 1 / root
            )
        # Euclidean norms save applying M once more, and change only the constants of the proof.
        growth = new.norm / old.norm if c.safeguards else model.dual_norm(new.g) / model.norm
        if trial.kind == "curvature":
            kappa = 1.5 * (trial.length * root) ** 2 * (1 - c.eta_2) + 1
            return growth * epsilon <= kappa + c.kappa_c * trial.mu / root
        base = 1 + c.kappa_theta + c.kappa_c
        kappa_slow = base + math.sqrt(base * base + c.vartheta)
        if growth > 0.5 and trial.length * root < 1 / kappa_slow:
            return False
        return growth * epsilon <= 3 * (1 - c.eta_2) + base

    def next_sigma(self, sigma: float, model: Model, trial: Trial, verdict: Verdict) -> float:
        """Step 7. Any rejection raises σ, which the paper leaves open for its gradient tests."""
        c = self.constants
        if verdict.point is None:
            if c.shrink is None or not 0 < trial.length < math.inf:
                return c.gamma_2 * sigma
            root = self._shift_for(c.shrink, sigma, model, trial) / model.norm
            return root * root if root * root > 2 * sigma else 2 * sigma
        if c.gamma_0 is not None and abs(verdict.rho - 1) <= 0.01:
            return max(c.gamma_0 * sigma, min(sigma, c.sigma_min))
        if verdict.rho >= c.eta_2:
            return max(c.gamma_1 * sigma, min(sigma, c.sigma_min))
        return sigma

    def _shift_for(self, shrink: float, sigma: float, model: Model, trial: Trial) -> float:
        """Return the λ at which the step, of whichever kind it then is, is that much shorter."""
        if trial.kind != "curvature":
            return model.shift_for(shrink * trial.length)
        return min(math.sqrt(sigma) * model.norm / shrink, 1.01 * trial.mu / self.constants.kappa_c)
