"""The outer loop of AN2CLS, with the paper's step numbers."""

import math

from .._base.status import Halt, Status
from .._problem.problem import Problem
from .._steps.choice import Steps
from .._steps.model import Accuracy, Model, Trial
from .goal import Goal
from .history import Iteration
from .rules import Rules
from .run import Run
from .second_order import examine
from .stopping import Stopping


class Loop:
    run: Run  # from `start`
    _model: Model | None  # at the current point, kept while steps are rejected

    def __init__(
        self, problem: Problem, steps: Steps, rules: Rules, stopping: Stopping, goal: Goal
    ):
        self.problem, self.steps, self.rules = problem, steps, rules
        self._stopping, self.goal = stopping, goal

    def start(self, run: Run) -> None:
        self.run = run
        self._drop_model()

    def iterate(self) -> Iteration:
        """Try one step, or raise Halt."""
        run, rules, budget = self.run, self.rules, self.problem.budget
        if self._model is None and run.tried:
            self._replay()
        if self._stopping.check(run, self._model):  # Step 1
            self._restart()
        model, sigma, trial = self._propose()  # Step 2
        k = rules.judge(run, model, trial, sigma)  # Steps 3 to 5
        rules.update(run, k)  # Steps 6 and 7
        if not k.rejected:
            products = budget.nprod - self._products_before
            self.steps.accept(model, trial, (k.old, run.point), k.rho, products)
            if trial.kind == "secant" and not self.steps.pace.secants:
                rules.forget_steps(trial.length)
            self._drop_model()
        outcome = trial.mu, k.rho, trial.kind, not k.rejected
        return Iteration(run.nit, run.point.f, run.point.norm, sigma, *outcome, budget.nprod)

    def _propose(self) -> tuple[Model, float, Trial]:
        try:
            self._model = self._model or self._prepare()
            return self._model, *self.rules.propose(self.run, self._model)
        except Halt as halt:
            memory = self.steps.preconditioner
            if halt.status != Status.BAD_PRECONDITIONER or memory.is_given or not memory.learns:
                raise
        self._forget()  # rounding has spoilt a learnt preconditioner, which is no fault of the user
        self._model = self._prepare()
        return self._model, *self.rules.propose(self.run, self._model)

    def _prepare(self) -> Model:
        run, escaping = self.run, self._stopping.is_small(self.run.point)
        if escaping or not (model := self.steps.secant(run.point)):
            run.accuracy = self.rules.accuracy(run)
            model = self._build()
        if escaping:
            self._stopping.check(run, model)
        if escaping != run.escaping:
            self.rules.turn(run, escaping)
        if math.isnan(run.sigma):
            self.rules.start(run, model)
        return model

    def _build(self) -> Model:
        run = self.run
        if self._stopping.is_small(run.point):
            return examine(run, self.problem, self.steps, self.goal)
        return self.steps.prepare(run.point, Accuracy(*run.accuracy))

    def _replay(self) -> None:
        """Build again the model at which a resumed run stopped."""
        run = self.run
        small = self._stopping.is_small(run.point)
        if small != run.escaping or (small and self.goal.second_order is False):
            run.tried = ()  # the options have changed
            return
        self._model = (not small and self.steps.secant(run.point)) or self._build()
        for sigma in run.tried:
            self._model.trial(sigma)

    def _restart(self) -> None:
        run = self.run
        if self.problem.gradients.order:  # the differences may have been refined
            run.point = self.problem.point(run.point.x, run.point.f)
        self._forget()

    def _forget(self) -> None:
        self.run.sigma, self.run.tried = math.nan, ()
        if self.steps.pace.secants:
            self.rules.forget_steps(math.inf)
        self.steps.restart()
        self._drop_model()

    def _drop_model(self) -> None:
        self._model = None
        # A checkpoint holds no model, but the memories from which it can be built again.
        self.before_model = self.problem.ledger.read(), self.steps.preconditioner.memory()
        self._products_before = self.problem.budget.nprod

    def release(self) -> None:
        """Free the workspaces and the threads of a run that is over."""
        self._model = None
        self.steps.release()
        self.problem.space.close()
