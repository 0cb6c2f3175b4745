"""The outer loop of AN2CLS, with the paper's step numbers."""

import math

from . import _stopping
from ._objective import Objective
from ._options import Options
from ._progress import Iteration, Progress
from ._rules import Rules
from ._second_order import examine
from ._steps import Model
from ._steps.choice import Steps
from .kernels.jit import Array


def begin(objective: Objective, x: Array) -> Progress:
    """Step 0."""
    point = objective.point(x, objective.value(x))
    reach = max(1.0, objective.space.norm(x))
    return Progress(point, point, (point.f,), point.f, point.norm, reach)


class Loop:
    def __init__(self, objective: Objective, steps: Steps, options: Options, run: Progress):
        self.objective, self.steps, self.options, self.run = objective, steps, options, run
        self.rules = Rules(objective, options.parameters, options.gtol)
        self.model: Model | None = None  # at the current point, kept while steps are rejected

    def iterate(self) -> Iteration:
        """Try one step, or raise Halt."""
        run, rules, objective = self.run, self.rules, self.objective
        if _stopping.check(run, objective, self.model, self.options):  # Step 1
            self._restart()
        if self.model is None:
            self.model = self._prepare()
        model = self.model
        sigma, trial = rules.propose(run, model)  # Step 2
        verdict = rules.judge(run, model, trial, sigma)  # Steps 3 to 5
        run.sigma = rules.next_sigma(sigma, model, trial, verdict)  # Step 7
        run.record(trial, verdict, self.options.parameters)  # Step 6
        if verdict.point:
            model.accept(trial, verdict.point)
            self.model = None
        outcome = trial.mu, verdict.rho, trial.kind, verdict.point is not None
        return Iteration(run.nit, run.point.f, run.point.norm, sigma, *outcome, objective.nprod)

    def _prepare(self) -> Model:
        run, objective, point = self.run, self.objective, self.run.point
        escaping = point.norm <= self.options.gtol
        if escaping:
            model: Model = examine(run, objective, self.steps, self.options)
            _stopping.check(run, objective, model, self.options)
        else:
            model = self.steps.prepare(point, objective.hessian(point), self.rules.accuracy(run))
        # The σ that has come down to let Newton converge says nothing about leaving a saddle.
        if math.isnan(run.sigma) or (escaping != run.escaping and self.rules.constants.safeguards):
            self.rules.start(run, model)
        run.escaping = escaping
        return model

    def _restart(self) -> None:
        self.run.restart()
        self.steps.preconditioner.restart()
        self.model = None
