"""One iteration's decisions: the paper's rule at each step, and then the departures from it.

This is the only file that changes σ.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .._problem.problem import Problem
from .._steps.model import EXTRAPOLATED, SECANT, Accuracy, Model, Trial
from ..kernels.jit import TINY
from .attempt import Attempt
from .departures.base import PLACES, Departure
from .departures.sigma_updates import shorter
from .paper import Paper
from .run import Run

MOST_CUTS = 100  # of a step before it is tried; this only ensures an end, since a few suffice


class Hooks:
    """For each place, the methods of the departures that act there."""

    __slots__ = PLACES

    def __init__(self, departures: list[Departure]):
        for place in PLACES:
            setattr(self, place, [])
        for departure in departures:
            for place in departure.places:
                getattr(self, place).append(getattr(departure, place))

    if TYPE_CHECKING:

        def __getattr__(self, place: str) -> list[Callable[..., Any]]: ...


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
        trial = model.trial(run.sigma)
        sigmas: tuple[float, ...] = (run.sigma,)
        self._hooks = hooks = self._secant if trial.kind is SECANT else self._newton
        while hooks.shrink_factor and len(sigmas) < MOST_CUTS:
            if not 0 < (factor := self._shrink_factor(run, trial)) < 1:
                break
            sigmas += (shorter(factor, sigmas[-1], model, trial, self._paper.c.kappa_c),)
            trial = model.trial(sigmas[-1])
        for hook in hooks.amend:
            trial = hook(trial)
        return sigmas, trial

    def _shrink_factor(self, run: Run, trial: Trial) -> float:
        for hook in self._hooks.shrink_factor:
            if (factor := hook(run, trial)) != 1:
                return factor
        return 1.0

    def judge(self, run: Run, model: Model, trial: Trial, sigma: float) -> Attempt:
        """Steps 3 to 5."""
        k = Attempt(self._problem, run.point, model, trial, sigma)
        for hook in self._hooks.revise:
            k = hook(run, k)
        k.epsilon, k.excused = self._epsilon, trial.kind is EXTRAPOLATED
        if math.isfinite(k.f):
            for hook in self._hooks.adjust_tests:
                hook(run, k)
        k.rejected = self._paper.rejects(k)
        return k

    def update(self, run: Run, k: Attempt) -> None:
        """Steps 6 and 7. This is where a rejected step raises σ."""
        sigma, hooks = self._paper.next_sigma(k), self._hooks
        for hook in hooks.sigma_if_rejected if k.rejected else hooks.sigma_if_accepted:
            sigma = hook(k, sigma)
        run.sigma, run.nit = sigma, run.nit + 1
        point = self._paper.next_point(k)
        k.improved = point is not run.point and run.move(point, self._problem.noise)
        for hook in hooks.observe:
            hook(run, k)
