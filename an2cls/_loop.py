"""The outer loop of AN2CLS, with the paper's step numbers."""

import math

from . import _stopping
from ._objective import Objective
from ._options import Options
from ._progress import Iteration, Progress
from ._rules import Rules
from ._second_order import examine
from ._steps import Accuracy, Model
from ._steps.choice import Steps
from .kernels.jit import TINY, Array


def begin(objective: Objective, x: Array) -> Progress:
    """Step 0."""
    point = objective.point(x, objective.value(x))
    reach = max(1.0, objective.space.norm(x))
    return Progress(point, point, (point.f,), point.f, point.norm, reach)


class Loop:
    def __init__(self, objective: Objective, steps: Steps, options: Options, run: Progress):
        self.objective, self.steps, self.options, self.run = objective, steps, options, run
        self.constants = options.parameters
        self.rules = Rules(objective, self.constants)
        self.model: Model | None = None  # at the current point, kept while steps are rejected

    def iterate(self) -> Iteration:
        """Try one step, or raise Halt."""
        run, rules, options = self.run, self.rules, self.options
        _stopping.check(run, self.objective, self.model, options)  # Step 1
        if self.model is None:
            self.model = self._prepare()
            if run.escaping:
                _stopping.check(run, self.objective, self.model, options)
        point, model, sigma = run.point, self.model, run.sigma
        trial = model.trial(sigma)  # Step 2
        worst = point.f if run.escaping else max(run.recent)
        verdict = rules.judge(point, model, trial, sigma, worst, self._epsilon())  # Steps 3 to 5
        run.sigma = rules.next_sigma(sigma, model, trial, verdict)  # Step 7
        run.record(verdict, self.constants.window)  # Step 6
        if verdict.point:
            model.accept(trial, verdict.point)
            self.model = None
        outcome = trial.mu, verdict.rho, trial.kind, verdict.point is not None
        return Iteration(
            run.nit, run.point.f, run.point.norm, sigma, *outcome, self.objective.nprod
        )

    def _prepare(self) -> Model:
        run, objective = self.run, self.objective
        point, model = run.point, None
        escaping = point.norm <= self.options.gtol
        if escaping:
            model = examine(run, objective, self.steps, self.options)
        ready = model or self.steps.prepare(point, objective.hessian(point), self._accuracy())
        # The σ that has come down to let Newton converge says nothing about leaving a saddle.
        if math.isnan(run.sigma) or (escaping != run.escaping and self.constants.safeguards):
            run.sigma = self.rules.first_sigma(ready, run.reach)
        run.escaping = escaping
        return ready

    def _epsilon(self) -> float:
        """Return ε ≤ 1 for the gradient test. Taken relative to ‖g₀‖, it ignores the scale of f."""
        gtol = self.options.gtol
        return min(1.0, gtol / self._reference() if self.constants.safeguards else gtol)

    def _reference(self) -> float:
        """Return ‖g₀‖, or ‖g‖ if that is larger, as it is after leaving a stationary start."""
        return max(self.run.first_norm, self.run.point.norm, TINY)

    def _accuracy(self) -> Accuracy:
        c, run = self.constants, self.run
        relative = (
            min(c.forcing, math.sqrt(run.point.norm / self._reference())) if c.forcing else 0.0
        )
        return Accuracy(relative, self.options.gtol / 2 if c.safeguards else 0.0)
