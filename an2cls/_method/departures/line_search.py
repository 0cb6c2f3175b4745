"""A Hessian matrix costs many values of f, so a few more of those go to make the most of its step.

Along the step, the model's error is taken to be cubic. One value of f then fixes the whole curve,
and its minimum is tried next.
"""

import math

from ..._steps.choice import StepChoice
from ..._steps.model import StepKind
from ..attempt import Attempt
from ..run import Run
from .base import Departure

SEARCH_ITERATIONS = 8  # a longer run follows a curved valley, where the plain step does better
TRIES = 3  # values of f in one search; the cubic is then as good as it gets
LEAST_GAIN = 0.05  # of the decrease so far; a smaller gain would not save a Hessian
SHORTEST, LONGEST = 0.1, 4.0  # factors for one try, the usual safeguards of cubic interpolation


class LineSearch(Departure):
    secant = False

    def __init__(self, steps: StepChoice, may_lengthen: bool):
        self._steps, self._problem = steps, steps.problem
        self._longest = math.inf if may_lengthen else 1.0
        self._factor = 1.0  # of this iteration's step

    def revise(self, run: Run, first: Attempt) -> Attempt:
        problem, trial, old = self._problem, first.trial, first.old
        if not (run.nit < SEARCH_ITERATIONS and self._steps.has_matrix and first.moved):
            return first
        if trial.kind in (StepKind.ESCAPE, StepKind.EXTRAPOLATED):
            return first
        if not problem.noise.largest_noise(old.f) < trial.predicted < math.inf:
            return first
        slope = problem.space.dot(old.g, trial.step) / trial.predicted  # per predicted decrease
        curvature = -1 - slope  # the model is t·slope + t²·curvature, in those units
        best, t = first, 1.0
        for _ in range(TRIES if slope <= 0 else 0):
            cubic = ((best.f - old.f) / trial.predicted - t * (slope + t * curvature)) / t**3
            target = min(
                max(_lowest(slope, curvature, cubic), SHORTEST * t), LONGEST * t, self._longest
            )
            now, then = (-u * (slope + u * (curvature + u * cubic)) for u in (t, target))
            if target == t or then - now <= LEAST_GAIN * now:
                break
            promised = trial.predicted * (
                -target * (slope + target * curvature) if target < 1 else 1.0
            )
            scaled = trial._replace(step=target * trial.step, length=target * trial.length)
            scaled, sigma = scaled._replace(predicted=promised), first.sigma
            if trial.kind is StepKind.CURVATURE:  # it is the same step, for another σ
                sigma /= target * target
            else:
                scaled = scaled._replace(kind=StepKind.SEARCHED)
            candidate = Attempt(problem, old, first.model, scaled, sigma)
            if best.f < old.f and not candidate.f < best.f:
                break
            best, t = candidate, target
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


def _lowest(slope: float, curvature: float, cubic: float) -> float:
    """Return the first minimum of t·slope + t²·curvature + t³·cubic, or else infinity."""
    if not math.isfinite(cubic):
        return 0.0
    square = curvature * curvature - 3 * cubic * slope
    if square < 0:
        return math.inf
    if curvature > 0:
        return -slope / (curvature + math.sqrt(square))
    return (math.sqrt(square) - curvature) / (3 * cubic) if cubic > 0 else math.inf
