"""The outer loop of AN2CLS, with the paper's step numbers."""

import math
from typing import Any

import numpy as np

from . import _stopping
from ._objective import Objective, Point
from ._options import Options
from ._progress import Iteration, Progress
from ._rules import Rules
from ._second_order import examine
from ._status import Halt, Status
from ._steps import Accuracy, Model, Trial
from ._steps.choice import Steps
from .kernels.jit import Array


def begin(objective: Objective, x: Array) -> Progress:
    """Step 0."""
    f = objective.value(x)
    try:
        point = objective.point(x, f)
    except Halt:  # a limit, which the first check finds again
        point = Point(x, f, np.full_like(x, math.nan), math.nan)
    reach = max(1.0, objective.space.norm(x))
    return Progress(point, point, (point.f,), point.f, point.norm, reach)


class Loop:
    def __init__(self, objective: Objective, steps: Steps, options: Options, run: Progress):
        self.objective, self.steps, self.options, self.run = objective, steps, options, run
        self.rules = Rules(objective, options)
        self.model: Model | None = None  # at the current point, kept while steps are rejected
        self._memory = self._remember()  # from before it was built

    def iterate(self) -> Iteration:
        """Try one step, or raise Halt."""
        run, rules, objective = self.run, self.rules, self.objective
        if self.model is None and run.tried:
            self._replay()
        if _stopping.check(run, objective, self.model, self.options):  # Step 1
            self._restart()
        model, sigma, trial = self._propose()  # Step 2
        verdict = rules.judge(run, model, trial, sigma)  # Steps 3 to 5
        run.sigma = rules.next_sigma(sigma, model, trial, verdict)  # Step 7
        run.record(trial, verdict, rules.constants, objective.noise)  # Step 6
        if verdict.point:
            model.accept(trial, verdict.point)
            run.effort = max(run.effort, objective.nprod - self._memory[0]["nprod"])
            self.model, self._memory = None, self._remember()
        outcome = trial.mu, verdict.rho, trial.kind, verdict.point is not None
        return Iteration(run.nit, run.point.f, run.point.norm, sigma, *outcome, objective.nprod)

    def _propose(self) -> tuple[Model, float, Trial]:
        try:
            self.model = self.model or self._prepare()
            return self.model, *self.rules.propose(self.run, self.model)
        except Halt as halt:
            if halt.status != Status.BAD_PRECONDITIONER or not self.steps.preconditioner.learns:
                raise
        self._forget()  # rounding has spoilt a learnt preconditioner, which is no fault of the user
        self.model = self._prepare()
        return self.model, *self.rules.propose(self.run, self.model)

    def _prepare(self) -> Model:
        run, escaping = self.run, self.run.point.norm <= self.options.gtol
        run.accuracy = self.rules.accuracy(run)
        model = self._build()
        if escaping:
            _stopping.check(run, self.objective, model, self.options)
        # The σ that has come down to let Newton converge says nothing about leaving a saddle.
        if math.isnan(run.sigma) or (escaping != run.escaping and self.rules.constants.safeguards):
            self.rules.start(run, model)
        run.escaping = escaping
        return model

    def _build(self) -> Model:
        run, objective, point = self.run, self.objective, self.run.point
        self.steps.factorisations.effort = run.effort
        if point.norm <= self.options.gtol:
            return examine(run, objective, self.steps, self.options)
        return self.steps.prepare(point, objective.hessian(point), Accuracy(*run.accuracy))

    def _replay(self) -> None:
        """Build again the model at which a resumed run stopped."""
        run = self.run
        small = run.point.norm <= self.options.gtol
        if small != run.escaping or (small and not self.options.examines):  # the options changed
            run.tried = ()
            return
        self.model = self._build()
        for sigma in run.tried:
            self.model.trial(sigma)

    def _restart(self) -> None:
        run = self.run
        run.restart()
        if self.objective.order:  # the differences may have been refined
            run.point = self.objective.point(run.point.x, run.point.f)
        self._forget()

    def _forget(self) -> None:
        self.run.sigma, self.run.tried = math.nan, ()
        self.steps.preconditioner.restart()
        self.model, self._memory = None, self._remember()

    def _remember(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self.objective.memory(), self.steps.preconditioner.memory()

    def memory(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the memories of the objective and the preconditioner that go with `run`."""
        return self._memory

    def release(self) -> None:
        """Free the workspaces and the threads of a run that is over."""
        self.model = None
        self.steps.release()
        self.objective.space.close()
