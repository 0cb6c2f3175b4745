"""What the user has asked of a run."""

import math
from typing import NamedTuple


class Goal(NamedTuple):
    gtol: float  # zero if it is not given
    gtol_given: bool
    gtol_rel: float  # zero if it is not given
    ftol: float  # zero if it is not given
    xtol: float  # zero if it is not given
    uses_default_test: bool  # whether δ must meet the default tolerance of `criterion.py`
    maxiter: float
    second_order: bool | None  # True certifies, None probes, and False does neither
    hess_tol: float  # NaN if unset
    seed: int
    norm: float = 2.0  # the order of the norm in which gtol and gtol_rel hold
    first_radius: float = 0.0  # zero if unset
    max_radius: float = math.inf
    own_preconditioner: bool = False  # whether M is the user's, and so may be blamed
    inexact: bool = True  # if not, every step is a Newton step that meets the forcing term
    tests_at_stall: bool = False  # whether the default test serves where gtol is out of reach

    @property
    def seeks_saddle(self) -> bool:
        """Whether the convergence test looks for a saddle, and not `second_order.py` after it."""
        return self.second_order is None and math.isnan(self.hess_tol)

    @property
    def tests_decrement(self) -> bool:
        """Whether success can come from the Newton decrement, and not only from the gradient."""
        return self.uses_default_test or self.ftol > 0 or self.xtol > 0
