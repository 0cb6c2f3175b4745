"""A line search along the first steps, where a Hessian matrix costs many values of f.

Along the step, the model's error is taken to be cubic. One value of f then fixes the whole curve,
and its minimum is tried next.
"""

import math
from dataclasses import replace

from ..._steps.choice import StepChoice
from ..._steps.model import CURVATURE, ESCAPE, EXTRAPOLATED, SEARCHED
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

    def revise(self, run: Run, first: Attempt) -> Attempt:
        problem, trial, old = self._problem, first.trial, first.old
        if not (run.nit < SEARCH_ITERATIONS and self._steps.has_matrix and first.moved):
            return first
        if trial.kind in (ESCAPE, EXTRAPOLATED):
            return first
        if not problem.noise.largest_noise(old.f) < trial.predicted < math.inf:
            return first
        slope = problem.space.dot(old.g, trial.step) / trial.predicted  # per predicted decrease
        curvature = -1 - slope  # the model is t·slope + t²·curvature, in those units
        best = first
        for _ in range(TRIES if slope <= 0 else 0):
            t = best.factor
            cubic = ((best.f - old.f) / trial.predicted - t * (slope + t * curvature)) / t**3
            lowest = _lowest(slope, curvature, cubic)
            target = min(max(lowest, SHORTEST * t), LONGEST * t, self._longest)
            now, then = (-u * (slope + u * (curvature + u * cubic)) for u in (t, target))
            if target == t or then - now <= LEAST_GAIN * now:
                break
            share = -target * (slope + target * curvature) if target < 1 else 1.0
            candidate = self._scaled(first, target, share * trial.predicted)
            if best.f < old.f and not candidate.f < best.f:
                break
            best = candidate
        return best

    def _scaled(self, first: Attempt, factor: float, predicted: float) -> Attempt:
        """Try the first step times `factor`."""
        trial, sigma, kind = first.trial, first.sigma, SEARCHED
        if trial.kind is CURVATURE:  # it is the same kind of step, for another σ
            sigma, kind = sigma / (factor * factor), trial.kind
        step, length = factor * trial.step, factor * trial.length
        scaled = replace(trial, step=step, length=length, predicted=predicted, kind=kind)
        return Attempt(self._problem, first.old, first.model, scaled, sigma, factor)

    def sigma_if_accepted(self, k: Attempt, sigma: float) -> float:
        """Follow the search, where σ had set the length of the step."""
        if k.trial.kind is not SEARCHED:
            return sigma
        t = k.factor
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
