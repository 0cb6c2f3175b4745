"""Steps 3 to 7 of Algorithm AN2CLS as the paper's box has them, with SOAN2CLS's test at a saddle.

Where the text cannot be followed to the letter, or need not be:

- The test of ρ comes before those of the gradient. That changes no verdict, and asks for no
  gradient where f is too high.
- SOAN2CLS rejects when ρ is low "and" the gradient is large. Its proof needs "or".
- Step 7 has no case for a step that only a gradient test rejects. It raises σ like any other.
- A σ₀ that is below σ_min is not raised to it.

`k.merit` is ρₖ, unless a departure has measured the decrease in another way.
"""

import math

from .._problem.point import Point
from .._steps.model import CURVATURE, ESCAPE
from .attempt import Attempt
from .parameters import Parameters


class Paper:
    def __init__(self, c: Parameters):
        """κ_slow and κ_upnewt of Step 0. `Rules.start` sets σ₀."""
        base = 1 + c.kappa_theta + c.kappa_c
        self.c = c
        self.kappa_slow = base + math.sqrt(base * base + c.vartheta)
        self.kappa_upnewt = 3 * (1 - c.eta_2) + base

    def rejects(self, k: Attempt) -> bool:
        """Steps 3 to 5: return REJECT. `k.growth()` is ‖∇f(xₖ + sₖ)‖ / ‖gₖ‖."""
        c, root = self.c, math.sqrt(k.sigma)
        kind, length, mu = k.trial.kind, k.trial.length, k.trial.mu

        # Step 5, the test of ρₖ.
        if not k.merit >= c.eta_1:
            return True

        # Step 3 of SOAN2CLS, for a step away from a point where the gradient is small.
        if kind is ESCAPE:
            kappa_hess = 1 + mu * (3 / 2 * (1 - c.eta_2) / math.sqrt(c.sigma_min) + 1 / root)
            return not k.reached().norm <= kappa_hess

        growth = k.growth()
        if kind is not CURVATURE:
            # Step 3: a Newton step, of any kind, which Stepcomp gives where μₖ ≤ κ_C √σₖ ‖gₖ‖.
            if growth > 1 / 2 and length * root < 1 / self.kappa_slow:
                return True
            kappa = self.kappa_upnewt
        else:
            # Step 4: a negative curvature step, whose length is κ_C θ / √σₖ in the paper.
            kappa = 3 / 2 * (length * root) ** 2 * (1 - c.eta_2) + 1 + c.kappa_c * mu / root

        # Step 5, the test of the gradient.
        return not growth * k.epsilon <= kappa

    def next_point(self, k: Attempt) -> Point:
        """Step 6."""
        return k.old if k.rejected else k.reached()

    def next_sigma(self, k: Attempt) -> float:
        """Step 7, at the lower end of each interval."""
        c = self.c
        if k.rejected:
            return c.gamma_2 * k.sigma
        if k.rho >= c.eta_2:
            return lowered(k.sigma, c.gamma_1, c.sigma_min)
        return k.sigma


def lowered(sigma: float, factor: float, sigma_min: float) -> float:
    """Return σ times the factor, but go no lower than σ_min."""
    if factor * sigma >= sigma_min:
        return factor * sigma
    return sigma_min if sigma > sigma_min else sigma
