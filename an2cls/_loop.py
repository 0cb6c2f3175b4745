"""The outer loop of AN2CLS, with the paper's step numbers."""

import math

from . import _stopping
from ._objective import Objective
from ._options import Options
from ._progress import Iteration, Progress
from ._rules import Rules
from ._steps import Accuracy, Model, Step
from .kernels.jit import Array


def begin(objective: Objective, x: Array) -> Progress:
    """Step 0."""
    point = objective.point(x, objective.value(x))
    reach = max(1.0, objective.space.norm(x))
    return Progress(point, point, (point.f,), point.f, point.norm, reach)


class Loop:
    def __init__(self, objective: Objective, step: Step, options: Options, run: Progress):
        self.objective, self.step, self.options, self.run = objective, step, options, run
        self.constants = options.parameters
        self.rules = Rules(objective, self.constants)
        self.model: Model | None = None  # at the current point, kept while steps are rejected

    def iterate(self) -> Iteration:
        """Try one step, or raise Halt."""
        run, rules, options = self.run, self.rules, self.options
        _stopping.check(run, self.objective, self.model, options.gtol, options.maxiter)  # Step 1
        point = run.point
        if self.model is None:
            self.model = self.step.prepare(point, self.objective.hessian(point), self._accuracy())
        model = self.model
        sigma = run.sigma if run.nit else rules.first_sigma(model, run.reach)
        trial = model.trial(sigma)  # Step 2
        verdict = rules.judge(point, model, trial, sigma, max(run.recent), self._epsilon())  # 3-5
        run.sigma = rules.next_sigma(sigma, model, trial, verdict)  # Step 7
        run.record(verdict, self.constants.window)  # Step 6
        if verdict.point:
            self.model = None
        outcome = trial.mu, verdict.rho, trial.kind, verdict.point is not None
        return Iteration(
            run.nit, run.point.f, run.point.norm, sigma, *outcome, self.objective.nprod
        )

    def _epsilon(self) -> float:
        """Return ε ≤ 1 for the gradient test. Taken relative to ‖g₀‖, it ignores the scale of f."""
        gtol = self.options.gtol
        return min(1.0, gtol / self.run.first_norm if self.constants.safeguards else gtol)

    def _accuracy(self) -> Accuracy:
        c, run = self.constants, self.run
        relative = min(c.forcing, math.sqrt(run.point.norm / run.first_norm)) if c.forcing else 0.0
        return Accuracy(relative, self.options.gtol / 2 if c.safeguards else 0.0)
