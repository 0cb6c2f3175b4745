"""Steps 2 to 5 and 7 of AN2CLS: which step is tried, whether it is accepted, and the next σ."""

import math

import numpy as np

from ._objective import Objective, Point
from ._options import Options
from ._progress import Progress, Verdict
from ._steps import Accuracy, Model, Trial
from .kernels import vectors
from .kernels.jit import TINY, Array


class Rules:
    def __init__(self, objective: Objective, options: Options):
        self.objective, self.constants, self.gtol = objective, options.parameters, options.gtol
        self.first_radius, self.max_radius = options.first_radius, options.max_radius

    def start(self, run: Progress, model: Model) -> None:
        """Set σ₀."""
        c = self.constants
        radius = self.first_radius or (c.first_step and c.first_step * run.reach)
        if radius is None:
            run.sigma = 1 / max(model.norm, TINY)
        else:
            inverse = 1 / (radius * model.stretch())
            run.sigma = max(inverse * inverse, TINY)
        run.trusted = 0.1 / math.sqrt(run.sigma) if run.sigma < math.inf else 0.0

    def accuracy(self, run: Progress) -> Accuracy:
        """Say how well to solve for a Newton step. After a stall, that is as well as possible."""
        c = self.constants
        if run.restarts:
            return Accuracy(1e-8, 0.0, paper=0.0)
        fall = run.point.norm / max(run.first_norm, run.point.norm, TINY)
        relative = min(c.forcing, math.sqrt(fall)) if c.forcing else 0.0
        if abs(run.rho - 1) < 0.05:  # a model that predicts well is worth solving well
            relative *= 0.1
        return Accuracy(relative, self.gtol / 2 if c.safeguards else 0.0)

    def propose(self, run: Progress, model: Model) -> tuple[float, Trial]:
        """Step 2. Return the σ that was used, and the trial."""
        sigma = run.sigma
        for attempt in range(100):
            trial = model.trial(sigma)
            run.tried += (sigma,)
            ratio = self._excess(run, trial, cautious=attempt < 8)
            if not 0 < ratio < 1:
                break
            sigma = self._shorter(ratio, sigma, model, trial)
        if run.short_step is not None and trial.kind == "newton" and self.max_radius == math.inf:
            trial = self._extrapolate(trial, run.short_step)
        return sigma, trial

    def _excess(self, run: Progress, trial: Trial, cautious: bool) -> float:
        """Return the factor by which a step must shrink before it is worth trying, or 1."""
        caution = self.constants.caution
        # Where H is indefinite, σ alone bounds the step, and it may have sunk far too low.
        # Soon after a poor prediction, a far longer step tends to fail in the same way.
        if cautious and caution and (trial.mu > 0 or run.wary) and not run.escaping:
            limit = caution * run.trusted
            if 0 < 1.1 * limit < trial.length:
                return limit / trial.length
        if self.max_radius < math.inf:
            length = self.objective.space.norm(trial.step)
            if length > self.max_radius:
                return 0.9 * self.max_radius / length
        return 1.0

    def _extrapolate(self, trial: Trial, before: Array) -> Trial:
        """Where steps keep their direction and shrink by a ratio, take most of their sum."""
        space, step = self.objective.space, trial.step
        old, new = space.norm(before), space.norm(step)
        along = space.dot(before, step) / old
        if not (along > 0.9 * new and 0.4 * old < along < 1.1 * old):
            return trial
        series = 1 / max(1 - along / old, 0.25)
        return trial._replace(step=(0.1 + 0.9 * series) * step, kind="extrapolated")

    def judge(self, run: Progress, model: Model, trial: Trial, sigma: float) -> Verdict:
        """Steps 3 to 5.

        The paper tests the gradient before f. The order changes no verdict, and this one never
        asks for a gradient where f is too high or undefined.
        """
        objective, c, point = self.objective, self.constants, run.point
        x = np.empty_like(point.x)
        moved, size = objective.space.sum(vectors.add, point.x, 1.0, trial.step, x)
        if objective.box:
            objective.box.land(point.x, trial.step, x)
        if moved == 0 or trial.predicted <= TINY:
            return Verdict(None, math.nan, 0.0)
        moved = moved / size if 0 < size < math.inf else math.inf
        if not (size < math.inf and trial.predicted < math.inf):
            return Verdict(None, math.nan, moved)
        f = objective.value(x)
        if not math.isfinite(f):
            return Verdict(None, math.nan, moved)

        # An extrapolated step is held to half of what the model promised for the plain one.
        wanted = 0.5 if trial.kind == "extrapolated" else c.eta_1
        rho, new = (point.f - f) / trial.predicted, None
        if c.safeguards and abs(point.f - f) <= objective.noise * abs(point.f):
            new, dot = objective.point(x, f), objective.space.dot
            s = x - point.x if objective.box and trial.kind == "extrapolated" else trial.step
            rho = -0.5 * (dot(point.g, s) + dot(new.g, s)) / trial.predicted
            enough = rho >= wanted
        else:
            worst = point.f if trial.kind in ("escape", "extrapolated") else max(run.recent)
            enough = worst - f >= wanted * trial.predicted
        if not enough:
            return Verdict(None, rho, moved)
        new = new or objective.point(x, f)
        if not math.isfinite(new.norm):
            return Verdict(None, math.nan, moved)
        passes = self._gradient_passes(run, new, model, trial, math.sqrt(sigma))
        return Verdict(new if passes else None, rho, moved)

    def _gradient_passes(
        self, run: Progress, new: Point, model: Model, trial: Trial, root: float
    ) -> bool:
        """Apply the paper's gradient tests, at √σ = `root`."""
        c, old = self.constants, run.point
        if trial.kind == "escape":
            slope = 1.5 * (1 - c.eta_2) / math.sqrt(c.sigma_min) + 1 / root
            return new.norm <= 1 + trial.mu * slope
        if c.safeguards or self.objective.box:  # no product with M; ε ignores the scale of f
            growth, epsilon = new.norm / old.norm, self.gtol / max(run.first_norm, old.norm)
        else:
            growth, epsilon = model.dual_norm(new.g) / model.norm, min(self.gtol, 1.0)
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
        c, rho = self.constants, verdict.rho
        if verdict.point is not None:
            if rho < 0:  # accepted uphill, which must not become a cycle
                return sigma / c.gamma_1
            exact = c.gamma_0 if abs(rho - 1) <= 0.01 else None
            factor = exact or (c.gamma_1 if rho >= c.eta_2 else 1.0)
            return max(factor * sigma, min(sigma, c.sigma_min))
        if trial.kind == "extrapolated":  # the plain step is next
            return sigma
        if c.shrink is None or not 0 < trial.length < math.inf:
            return c.gamma_2 * sigma
        # The error of the model is cubic in the step, so ρ says by how much the step was too long.
        cubic = 0.0 if math.isnan(rho) else (1 - min(rho, 0.0)) ** (-1 / 3)
        return self._shorter(min(max(cubic, c.shrink / 4), c.shrink), sigma, model, trial)

    def _shorter(self, ratio: float, sigma: float, model: Model, trial: Trial) -> float:
        """Return the σ at which the step, of whichever kind it then is, shrinks by `ratio`."""
        if trial.kind == "curvature":
            root = min(
                math.sqrt(sigma) / ratio, 1.01 * trial.mu / self.constants.kappa_c / model.norm
            )
        else:
            root = model.shift_for(ratio * trial.length) / model.norm
        return root * root if root * root > sigma / ratio else sigma / ratio
