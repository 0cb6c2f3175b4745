"""Tests that hold whatever the size of f."""

from ..._problem.problem import Problem
from ..._steps.model import EXTRAPOLATED
from ..attempt import Attempt
from ..run import Run
from .base import Departure


class SlopesForValues(Departure):
    """A change in f that rounding or noise may hide is measured by -(g + g₊)ᵀs/2."""

    def __init__(self, problem: Problem):
        self._problem = problem

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        problem, old = self._problem, k.old
        if abs(old.f - k.f) <= problem.noise.largest_noise(old.f):
            new, s, dot = k.reached(), k.trial.step, problem.space.dot
            if k.trial.kind is EXTRAPOLATED:
                s = problem.domain.taken(old.x, s, k.x)
            k.merit = k.rho = -0.5 * (dot(old.g, s) + dot(new.g, s)) / k.trial.predicted


class RelativeGradientTest(Departure):
    """ε is relative to ‖g₀‖, and the norm is that of the stopping test, which needs no M."""

    def __init__(self, gtol: float):
        self._gtol = gtol

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        if not run.escaping:
            k.uses_dual_norm = False
            k.epsilon = self._gtol / (k.old.norm if k.old.norm > run.first_norm else run.first_norm)
