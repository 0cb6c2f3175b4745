"""Tests that hold whatever the size of f."""

from ..._problem.problem import Problem
from ..._steps.model import StepKind
from ..attempt import Attempt
from ..run import Run
from .base import Departure


class SlopesForValues(Departure):
    """A change in f that rounding or noise may hide is measured by -(g + g₊)ᵀs/2."""

    def __init__(self, problem: Problem):
        self._problem = problem

    def weigh(self, run: Run, k: Attempt) -> None:
        problem, old, s = self._problem, k.old, k.trial.step
        if abs(old.f - k.f) <= problem.noise.largest_noise(old.f):
            new, dot = k.reached(), problem.space.dot
            if k.trial.kind is StepKind.EXTRAPOLATED:
                s = problem.domain.taken(old.x, s, k.x)
            k.merit = k.rho = -0.5 * (dot(old.g, s) + dot(new.g, s)) / k.trial.predicted


class RelativeGradientTest(Departure):
    """ε is relative to ‖g₀‖, and the norm is that of the stopping test, which needs no M."""

    def __init__(self, gtol: float):
        self._gtol = gtol

    def weigh(self, run: Run, k: Attempt) -> None:
        if not run.escaping:
            k.norm, k.epsilon = None, self._gtol / max(run.first_norm, k.old.norm)
