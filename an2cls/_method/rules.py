"""One iteration's decisions: the paper's rule at each step, and then the departures from it.

This is the only file that changes σ.
"""

import math
from typing import Any

from .._problem.problem import Problem
from .._steps.model import Accuracy, Model, StepKind, Trial
from ..kernels.jit import TINY
from .attempt import Attempt
from .departures.base import Departure
from .departures.sigma_updates import shorter
from .paper import Paper
from .run import Run

MOST_CUTS = 100  # of a step before it is tried; this only ensures an end, since a few suffice


class Hooks:
    """For each place, the methods of the departures that act there."""

    def __init__(self, departures: list[Departure]):
        self.accuracy, self.excess = _acting(departures, "accuracy"), _acting(departures, "excess")
        self.revise = _acting(departures, "revise")
        self.amend, self.weigh = _acting(departures, "amend"), _acting(departures, "weigh")
        self.next_sigma = _acting(departures, "next_sigma")
        self.observe = _acting(departures, "observe")


def _acting(departures: list[Departure], place: str) -> list[Any]:
    return [getattr(d, place) for d in departures if place in vars(type(d))]


class Rules:
    def __init__(self, problem: Problem, paper: Paper, departures: list[Departure], gtol: float):
        self._problem, self._paper, self.departures = problem, paper, departures
        self._epsilon = min(gtol, 1.0)
        self._newton, self._secant = Hooks(departures), Hooks([d for d in departures if d.secant])
        self._hooks = self._newton  # those for the kind of step that is being tried

    def forget_steps(self, length: float) -> None:
        for departure in self.departures:
            departure.forget_steps(length)

    def start(self, run: Run, model: Model) -> None:
        """Set σ₀."""
        sigma = 1 / max(model.norm, TINY)
        for departure in self.departures:
            sigma = departure.first_sigma(run, model, sigma)
        run.sigma = sigma

    def reset_sigma(self, run: Run) -> None:
        """Have the next model set σ as it would at the start."""
        run.sigma = math.nan

    def lower_sigma(self, run: Run, sigma: float) -> None:
        """Undo the rise of σ from rejections that were no fault of the model."""
        run.sigma = min(run.sigma, sigma)

    def switch_phase(self, run: Run, escaping: bool) -> None:
        """Go over from first-order steps to steps away from a saddle, or back."""
        run.escaping = escaping
        if self._paper.c.safeguards:  # the σ of Newton's last steps says nothing about a saddle
            self.reset_sigma(run)
        for departure in self.departures:
            departure.switch_phase(run)

    def accuracy(self, run: Run) -> Accuracy:
        """Say how well to solve for a Newton step."""
        asked = Accuracy()
        for hook in self._newton.accuracy:
            asked = hook(run, asked)
        return asked

    def propose(self, run: Run, model: Model) -> tuple[tuple[float, ...], Trial]:
        """Step 2. Return each σ that the model was given, and the trial for the last of them."""
        sigma = run.sigma
        sigmas: tuple[float, ...] = ()
        for _ in range(MOST_CUTS):
            trial, ratio = model.trial(sigma), 1.0
            sigmas += (sigma,)
            self._hooks = self._secant if trial.kind is StepKind.SECANT else self._newton
            for hook in self._hooks.excess:
                ratio = hook(run, trial) if ratio == 1 else ratio
            if not 0 < ratio < 1:
                break
            sigma = shorter(ratio, sigma, model, trial, self._paper.c.kappa_c)
        for hook in self._hooks.amend:
            trial = hook(trial)
        return sigmas, trial

    def judge(self, run: Run, model: Model, trial: Trial, sigma: float) -> Attempt:
        """Steps 3 to 5."""
        k = Attempt(self._problem, run.point, model, trial, sigma)
        for hook in self._hooks.revise:
            k = hook(run, k)
        k.epsilon, k.excused = self._epsilon, trial.kind is StepKind.EXTRAPOLATED
        if math.isfinite(k.f):
            for hook in self._hooks.weigh:
                hook(run, k)
        k.rejected = self._paper.rejects(k)
        return k

    def update(self, run: Run, k: Attempt) -> None:
        """Steps 6 and 7. This is where a rejected step raises σ."""
        sigma = self._paper.next_sigma(k)
        for hook in self._hooks.next_sigma:
            sigma = hook(k, sigma)
        run.sigma, run.nit = sigma, run.nit + 1
        if (point := self._paper.next_point(k)) is not run.point:
            k.improved = run.move(point, self._problem.noise.largest_noise(run.best.f))
        for hook in self._hooks.observe:
            hook(run, k)
