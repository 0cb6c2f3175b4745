"""Tests that hold whatever the size of f."""

from ..._problem.problem import Problem
from ..._steps.model import EXTRAPOLATED
from ..attempt import Attempt
from ..run import Run
from .base import Departure

# With a lower ρ, f has not moved at all beside the prediction. A step that overshoots to the same
# height is so exact only by symmetry, and the slopes then reject it too.
PLATEAU_RHO = 1e-6


class SlopesForValues(Departure):
    """A change in f that rounding or noise may hide is measured by -(g + g₊)ᵀs/2.

    So is one on the plateau of a loss that is clipped while its gradient is not. There, ρ stays
    as it is, so that a gradient which never leads off the plateau is still found to be wrong.
    """

    def __init__(self, problem: Problem):
        self._problem = problem

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        if abs(k.old.f - k.f) <= self._problem.noise.largest_noise(k.old.f):
            k.merit = k.rho = self._rho_from_slopes(k)
        elif -PLATEAU_RHO < k.rho < PLATEAU_RHO and not self._problem.gradients.is_differenced:
            k.merit = self._rho_from_slopes(k)

    def _rho_from_slopes(self, k: Attempt) -> float:
        old, new, s, dot = k.old, k.reached(), k.trial.step, self._problem.space.dot
        if k.trial.kind is EXTRAPOLATED:
            s = self._problem.domain.taken(old.x, s, k.x)
        return -0.5 * (dot(old.g, s) + dot(new.g, s)) / k.trial.predicted


class RelativeGradientTest(Departure):
    """ε is relative to ‖g₀‖, and the norm is that of the stopping test, which needs no M."""

    def __init__(self, gtol: float):
        self._gtol = gtol

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        if not run.escaping:
            k.uses_dual_norm = False
            k.epsilon = self._gtol / (k.old.norm if k.old.norm > run.first_norm else run.first_norm)
