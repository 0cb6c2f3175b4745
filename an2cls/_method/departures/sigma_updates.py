"""Updates of σ from the error of the model. Fixed factors take many iterations to move it far."""

import math

from ..._steps.model import CURVATURE, SECANT, Model, Trial
from ..attempt import Attempt
from ..paper import lowered
from .base import Departure

MAX_RHO_ERROR = 0.01  # a ρ this close to 1 shows that σ is far too high
# So does this ρ of a secant step, whose model is never exact and sets its own length. It is the
# usual threshold of trust-region methods.
GOOD_SECANT_RHO = 0.25
LEAST_SHRINK = 0.25  # of `Parameters.shrink`; that makes a tenth, the usual limit of backtracking
SWITCH_MARGIN = 1.01  # puts σ just past where a curvature step turns into a Newton step


class ShorterAfterRejection(Departure):
    """After a rejection, σ rises until the step is at most `most` as long. This replaces γ₂."""

    def __init__(self, most: float, kappa_c: float):
        self._most, self._kappa_c = most, kappa_c

    def sigma_if_rejected(self, k: Attempt, sigma: float) -> float:
        if k.excused or not 0 < k.trial.length < math.inf:
            return sigma
        ratio = min(max(_best_share(k), LEAST_SHRINK * self._most), self._most)
        return shorter(ratio, k.sigma, k.model, k.trial, self._kappa_c)


def _best_share(k: Attempt) -> float:
    """Return the share of a rejected step that ρ suggests."""
    if math.isnan(k.rho):
        return 0.0
    if k.trial.kind is SECANT:  # its curvature is wrong, so take the minimum of a parabola
        return 1 / (2 - min(k.rho, 0.0))
    return (1 - min(k.rho, 0.0)) ** (-1 / 3)  # the error of Newton's model is cubic in the step


class LongerAfterExact(Departure):
    """After an exact prediction, σ falls by `gamma_0`."""

    def __init__(self, gamma_0: float, sigma_min: float):
        self._gamma_0, self._sigma_min = gamma_0, sigma_min

    def sigma_if_accepted(self, k: Attempt, sigma: float) -> float:
        is_secant = k.trial.kind is SECANT
        if not (k.rho > GOOD_SECANT_RHO if is_secant else abs(k.rho - 1) <= MAX_RHO_ERROR):
            return sigma
        return lowered(k.sigma, self._gamma_0, self._sigma_min)


def shorter(ratio: float, sigma: float, model: Model, trial: Trial, kappa_c: float) -> float:
    """Return the σ at which the step, of whichever kind it then is, shrinks by `ratio`."""
    if trial.kind is CURVATURE:
        root = min(math.sqrt(sigma) / ratio, SWITCH_MARGIN * trial.mu / kappa_c / model.norm)
    else:
        root = model.shift_for(ratio * trial.length) / model.norm
    return root * root if root * root > sigma / ratio else sigma / ratio
