"""A Hessian matrix costs many values of f, so a few more of those go to make the most of its step.

Along the step, the model's error is taken to be cubic. One value of f then fixes the whole curve,
and its minimum is tried next.
"""

import math

from ..._steps.choice import Steps
from ..._steps.model import StepKind
from ..attempt import Attempt
from ..run import Run
from .base import Departure

EARLY = 8  # iterations; a longer run follows a curved valley, where the plain step does better
TRIES = 3
WORTHWHILE = 0.05  # of the decrease so far, the least that another try must promise
SHORTEST, LONGEST = 0.1, 4.0  # factors by which one try may change a step
CLEAR = 100  # of the noise in f, the least decrease whose error means anything


class LineSearch(Departure):
    secant = False

    def __init__(self, steps: Steps, may_lengthen: bool):
        self._steps, self._problem = steps, steps.problem
        self._longest = math.inf if may_lengthen else 1.0
        self._factor = 1.0  # of this iteration's step

    def revise(self, run: Run, first: Attempt) -> Attempt:
        problem, trial, old = self._problem, first.trial, first.old
        if not (run.nit < EARLY and self._steps.has_matrix and first.moved):
            return first
        if trial.kind in (StepKind.ESCAPE, StepKind.EXTRAPOLATED):
            return first
        if not CLEAR * problem.noise.hides(old.f) < trial.predicted < math.inf:
            return first
        slope = problem.space.dot(old.g, trial.step) / trial.predicted
        bend = -1 - slope  # over the predicted decrease, the model is t·slope + t²·bend
        best, t = first, 1.0
        for _ in range(TRIES if slope <= 0 else 0):
            cubic = ((best.f - old.f) / trial.predicted - t * (slope + t * bend)) / t**3
            aim = min(max(_lowest(slope, bend, cubic), SHORTEST * t), LONGEST * t, self._longest)
            now, then = (-u * (slope + u * (bend + u * cubic)) for u in (t, aim))
            if aim == t or then - now <= WORTHWHILE * now:
                break
            promised = trial.predicted * (-aim * (slope + aim * bend) if aim < 1 else 1.0)
            scaled = trial._replace(step=aim * trial.step, length=aim * trial.length)
            scaled, sigma = scaled._replace(predicted=promised), first.sigma
            if trial.kind is StepKind.CURVATURE:  # it is the same step, for another σ
                sigma /= aim * aim
            else:
                scaled = scaled._replace(kind=StepKind.SEARCHED)
            tried = Attempt(problem, old, first.model, scaled, sigma)
            if best.f < old.f and not tried.f < best.f:
                break
            best, t = tried, aim
        self._factor = t
        return best

    def next_sigma(self, k: Attempt, sigma: float) -> float:
        """Follow the search, where σ had set the length of the step."""
        if k.rejected or k.trial.kind is not StepKind.SEARCHED:
            return sigma
        t = self._factor
        if t > 1:
            return min(sigma, k.sigma / t**4)
        return k.sigma / (t * t) if k.trial.mu > 0 else sigma


def _lowest(slope: float, bend: float, cubic: float) -> float:
    """Return the first minimum of t·slope + t²·bend + t³·cubic, or infinity if there is none."""
    if not math.isfinite(cubic):
        return 0.0
    square = bend * bend - 3 * cubic * slope
    if square < 0:
        return math.inf
    if bend > 0:
        return -slope / (bend + math.sqrt(square))
    return (math.sqrt(square) - bend) / (3 * cubic) if cubic > 0 else math.inf
