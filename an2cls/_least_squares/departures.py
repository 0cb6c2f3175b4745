"""The departures from the paper that only least squares makes."""

import math
from dataclasses import replace

import numpy as np

from .._method.attempt import Attempt
from .._method.departures.base import Departure
from .._method.run import Run
from .._problem.problem import Problem
from .._steps.model import Model
from ..kernels.jit import TINY
from .jacobians import Fit
from .model import GaussNewton

# Of ‖r‖, for a start that is too near zero to give a length. Three good steps make up for it.
LEAST_FIRST_STEP = 1e-3
# Corrections of one step. Each must be shorter than the last by the second factor, which is the
# limit of Transtrum and Sethna, and must promise the third share of the step's predicted decrease.
MOST_CORRECTIONS, CONTRACTION, LEAST_GAIN = 3, 0.75, 0.1


class FirstShift(Departure):
    """σ₀ from a shift. A dense first step is no longer than x₀, in the scale of the columns."""

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        if not isinstance(model, GaussNewton):
            return 1 / run.start_size**2
        residual = math.sqrt(model.data.r @ model.data.r)
        length = max(model.length(run.point.x) or residual, LEAST_FIRST_STEP * residual)
        shift = model.system.first_shift(length, model.data.r, model.free)
        root = shift / max(model.norm, TINY)
        return max(root * root, TINY)


class SecondOrderCorrection(Departure):
    """Bends a step along a curved valley, at the price of residuals but no Jacobian.

    This is geodesic acceleration (Transtrum and Sethna, 2012), with the error r(x + s) - r - Js of
    the linear model in place of a second derivative.
    """

    def __init__(self, problem: Problem, fit: Fit):
        self._problem, self._fit = problem, fit

    def revise(self, run: Run, first: Attempt) -> Attempt:
        model, trial, old = first.model, first.trial, first.old
        if not isinstance(model, GaussNewton) or trial.predicted <= model.data.cost_noise:
            return first
        best, data, longest = first, model.data, CONTRACTION * trial.length
        budget, calls = self._problem.budget, self._problem.calls
        for _ in range(MOST_CORRECTIONS):
            if not (best.rho < 1 - LEAST_GAIN and calls.nfev < budget.maxfev):
                break
            r, taken = self._fit.residuals.at(best.x), best.x - old.x
            with np.errstate(all="ignore"):
                step = trial.step + model.correction(r - data.residuals - data.jacobian @ taken)
                change = self._problem.domain.project(old.x + step) - best.x
                length = model.length(change)
                expected = self._fit.loss.cost(r + data.jacobian @ change)
            is_promising = expected < min(best.f - LEAST_GAIN * trial.predicted, old.f)
            if not (is_promising and length <= longest):
                break
            corrected = Attempt(self._problem, old, model, replace(trial, step=step), first.sigma)
            if not corrected.f < best.f:
                break
            best, longest = corrected, CONTRACTION * length
        return best


class StepsBelowRounding(Departure):
    """The cost cannot judge a step that gains less than its rounding error, so the model does."""

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        if isinstance(k.model, GaussNewton):
            noise = k.model.data.cost_noise
            if k.trial.predicted <= noise and k.f <= k.old.f + noise:
                k.merit = k.rho = 1.0
