"""What the user has asked of a run."""

import math
from typing import NamedTuple


class Goal(NamedTuple):
    gtol: float  # zero if it is not given
    gtol_given: bool
    gtol_rel: float  # zero if it is not given
    automatic: bool  # whether neither is, so that the solver judges
    maxiter: float
    second_order: bool | None  # True certifies, None probes, and False does neither
    hess_tol: float  # NaN if unset
    seed: int
    norm: float = 2.0  # the order of that in which they hold
    first_radius: float = 0.0  # zero if unset
    max_radius: float = math.inf
    own_preconditioner: bool = False  # whether M is the user's, and so may be blamed
