"""f and its derivatives on a domain, from whichever of them the user gave."""

import math

from .._base.memory import Ledger
from .._linalg.space import Space
from .budget import Budget
from .calls import Calls, Functions
from .differences import NO_STEPS, DifferenceSteps
from .domain import Domain
from .fallback import Fallback
from .gradients import choose_gradient
from .hessians import DifferencedProducts, Hessians, choose_hessian


class Problem:
    """Complete once it is built. Other rooms call its parts, and write to none of them."""

    def __init__(
        self,
        functions: Functions,
        shape: tuple[int, ...],
        space: Space,
        *,
        domain: Domain | None = None,
        budget: Budget | None = None,
        gtol: float = 0.0,
        steps: DifferenceSteps = NO_STEPS,
        max_memory: float = math.inf,
    ):
        self.space, self.domain, self.budget = space, domain or Domain(), budget or Budget(space)
        self.calls = calls = Calls(functions, shape, space, self.budget)
        self.noise = calls.noise
        self.gradients = choose_gradient(functions.jac, calls, self.domain, gtol, steps)
        given = choose_hessian(calls, self.domain, self.gradients, steps, max_memory)
        differenced = DifferencedProducts(
            calls, self.domain, self.gradients, central=False, given=steps
        )
        self.fallback = Fallback(given, differenced, calls, self.gradients, self.domain)
        self.value, self.point = calls.value, self.gradients.point
        # What, beside the counts of calls, a resumed run needs.
        self.ledger = Ledger(
            [self.budget, self.noise, self.gradients, self.fallback, *given.parts()]
        )

    @property
    def hessians(self) -> Hessians:
        return self.fallback.source
