"""The outer loop of AN2CLS, with the paper's step numbers."""

import math

from .._base.memory import Memory, Snapshot, snapshot
from .._base.status import Halt, Status
from .._problem.problem import Problem
from .._steps.choice import StepChoice
from .._steps.model import SECANT, Accuracy, Model, PreconditionerChanged, Trial
from .._steps.secant import LEAST_INFORMATIVE_RHO, SecantModel
from .attempt import Attempt
from .convergence.verification import Verification
from .departures.hessian_check import HessianCheck
from .goal import Goal
from .history import Iteration
from .recovery import Recovery, Remedy
from .rules import Rules
from .run import Run
from .second_order import examine
from .stopping import Stopping


class Loop:
    run: Run  # from `start`
    _model: Model | None  # at the current point, kept while steps are rejected
    # What the problem and the preconditioner remembered before the model. None if they still do.
    _before_model: tuple[Snapshot, Memory] | None

    def __init__(
        self,
        problem: Problem,
        steps: StepChoice,
        rules: Rules,
        stopping: Stopping,
        recovery: Recovery,
        goal: Goal,
        hessian_check: HessianCheck | None,
        verification: Verification | None,
    ):
        self.problem, self.steps, self.rules = problem, steps, rules
        self.stopping, self.goal, self._hessian_check = stopping, goal, hessian_check
        self._recovery, self._verification = recovery, verification
        self._schedule = verification.schedule if verification else None
        self._is_scheduled = goal.tests_decrement  # if not, only a stall leads to the test
        self._budget, self._noise = problem.budget, problem.noise
        self._is_differenced = problem.gradients.is_differenced

    def start(self, run: Run) -> None:
        self.run = run
        self.problem.calls.start(run.origin)
        if run.nit == 0:
            run.first_size = self.stopping.tolerance.size(run)
        if run.verdict_tolerances != (self.goal.ftol, self.goal.xtol) or not self._verification:
            run.verdict = ""  # it is of another test
        tried_sigmas = run.tried_sigmas
        self._drop_model()
        run.tried_sigmas = tried_sigmas  # for `_replay`

    def iterate(self, is_recorded: bool = False) -> Iteration | None:
        """Try one step, or raise Halt. Return the record of the iteration, if it is wanted."""
        run, rules, steps = self.run, self.rules, self.steps
        if run.tried_sigmas and self._model is None:
            self._replay()
        if self._is_test_due() and (iteration := self._verify()):  # Step 1
            return iteration if is_recorded else None
        model, sigmas, trial = self._propose()  # Step 2
        k = rules.judge(run, model, trial, sigmas[-1])  # Steps 3 to 5
        rules.update(run, k)  # Steps 6 and 7
        if not k.rejected:
            products = self._budget.nprod - self._products_before
            steps.accept(model, k.trial, (k.old, run.point), k.rho, products)
            self._drop_model()
        elif self._learn_from_rejection(k) or self._measured != self._noise.measured:
            self._drop_model()  # its pairs or its difference steps are outdated
        else:
            run.tried_sigmas += sigmas
        if not steps.alternation.secant_steps_left and trial.kind is SECANT:
            rules.forget_steps(trial.length)
        if not is_recorded:
            return None
        point, outcome = run.point, (trial.mu, k.rho, k.trial.kind.value, not k.rejected)
        return Iteration(run.nit, point.f, point.norm, sigmas[-1], *outcome, self._budget.nprod)

    def _learn_from_rejection(self, k: Attempt) -> bool:
        """Update a secant model that was only a little wrong, and return whether it has changed."""
        if not isinstance(k.model, SecantModel) or self.problem.gradients.costs_values:
            return False
        if not (k.rho > LEAST_INFORMATIVE_RHO and math.isfinite(k.reached().norm)):
            return False
        k.model.reject(k.trial, k.reached())
        return True

    def _check(self, has_model: bool) -> None:
        """Step 1: note which tolerance the point meets, if any, and apply the stopping rules."""
        run, stopping = self.run, self.stopping
        run.met = stopping.tolerance.met(run)
        if run.met:
            self._recovery.gradient_check.halt_if_refuted()
        stopping.check(run, has_model)

    def _is_test_due(self) -> bool:
        """Halt if the run is over. Otherwise say whether the convergence test comes next."""
        run, schedule = self.run, self._schedule
        try:
            self._check(self._model is not None)
            if not run.met and (remedy := self._recovery.find_remedy(run, self._model)):
                self._apply(remedy)
            elif self._measured != self._noise.measured:
                self._drop_model()
            if not (run.point.norm or run.met):  # no step can be taken
                finding = "The computed gradient is zero, but too inaccurate to show a minimum."
                raise Halt(Status.STALLED, finding)
        except Halt as halt:
            if halt.status == Status.STALLED and schedule and schedule.allows_last_test(run):
                return True
            raise
        return schedule is not None and self._is_scheduled and not run.met and schedule.is_due(run)

    def _verify(self) -> Iteration | None:
        """Apply the convergence test. Return its iteration, or None if the point has passed."""
        assert self._verification
        run, before = self.run, self.run.point.x
        self._drop_model()
        self._keep_memories()
        iteration = self._verification.iterate(run)
        if self._verification.has_updated_memory:
            self.rules.reset_sigma(run)
        if run.point.x is not before:
            self.rules.forget_steps(math.inf)
            self._recovery.progress.clear()
        self._drop_model()
        if not iteration:
            self._check(has_model=False)
        return iteration

    def _propose(self) -> tuple[Model, tuple[float, ...], Trial]:
        recovered = False
        while True:
            try:
                self._model = self._model or self._prepare()
                sigmas, trial = self.rules.propose(self.run, self._model)
                return self._model, sigmas, trial
            except PreconditionerChanged:
                self._drop_model()
            except Halt as halt:
                if recovered or not self._work_around(halt):
                    raise
                recovered = True

    def _work_around(self, halt: Halt) -> bool:
        """Prepare to try again without what has failed, if that can be done."""
        memory = self.steps.preconditioner
        if halt.status == Status.BAD_PRECONDITIONER and memory.stores_pairs and not memory.is_given:
            self._forget()  # rounding has corrupted it, which is no fault of the user
        elif halt.status == Status.BAD_HESSIAN and self._hessian_check and not self.run.met:
            if not self._hessian_check.recover(halt):
                return False
            self._drop_model()
        else:
            return False
        return True

    def _prepare(self) -> Model:
        run, escaping, hessian_check = self.run, bool(self.run.met), self._hessian_check
        if hessian_check and hessian_check.step_to_test is not None and not escaping:
            self._keep_memories()
            hessian_check.examine(run)
            self._drop_model()
        if escaping or not (model := self.steps.secant(run.point)):
            run.accuracy = self.rules.accuracy(run)
            model = self._build()
        if escaping:
            self._check(has_model=True)
        if escaping != run.escaping:
            self.rules.switch_phase(run, escaping)
        if math.isnan(run.sigma):
            self.rules.start(run, model)
        return model

    def _build(self) -> Model:
        run = self.run
        self._keep_memories()
        if run.met:
            has_passed = self._verification if run.verdict else None
            weak = has_passed.weak_multipliers(run) if has_passed else 0.0
            return examine(run, self.problem, self.steps, self.goal, weak)
        return self.steps.prepare(run.point, Accuracy(*run.accuracy))

    def _replay(self) -> None:
        """Build again the model at which a resumed run stopped."""
        run = self.run
        run.met = self.stopping.tolerance.met(run)
        if bool(run.met) != run.escaping or (run.met and self.goal.second_order is False):
            run.tried_sigmas = ()  # the options have changed
            return
        try:
            self._model = (not run.met and self.steps.secant(run.point)) or self._build()
            for sigma in run.tried_sigmas:
                self._model.trial(sigma)
        except PreconditionerChanged:  # the options have changed
            self._drop_model()

    def _apply(self, remedy: Remedy) -> None:
        run = self.run
        if self.problem.gradients.is_differenced:  # they may have been refined
            run.retake_gradient(self.problem)
        if remedy is Remedy.RESTART:
            self._forget()
        else:
            self.rules.lower_sigma(run, self._recovery.progress.sigma_before)
            self._drop_model()
        self._check(has_model=False)

    def _forget(self) -> None:
        self.rules.reset_sigma(self.run)
        if self.steps.alternation.secant_steps_left:
            self.rules.forget_steps(math.inf)
        self.steps.restart()
        self._drop_model()

    def _drop_model(self) -> None:
        """A checkpoint holds no model, but the memories from which it can be built again."""
        self._model, self.run.tried_sigmas = None, ()
        self._products_before, self._measured = self._budget.nprod, self._noise.measured
        self._before_model = None
        # A secant step from stored pairs and the user's gradient changes none of them.
        if self._is_differenced or not self.steps.preconditioner.count:
            self._keep_memories()

    def _keep_memories(self) -> None:
        """Call this before any work that may change them."""
        self._before_model = self.memories_before_model()

    def memories_before_model(self) -> tuple[Snapshot, Memory]:
        """Return those of the problem and of the preconditioner."""
        problem, preconditioner = self.problem, self.steps.preconditioner
        return self._before_model or (snapshot(problem.parts), preconditioner.memory())

    def release(self) -> None:
        """Free the workspaces and the threads of a run that is over."""
        self._model = None
        self.steps.release()
        self.problem.space.close()
