"""f and its derivatives on a domain, from whichever of them the user gave."""

import math
from collections.abc import Callable

from .._base.memory import Remembers
from .._linalg.space import Space
from .budget import Budget
from .calls import Calls, Functions
from .differences import NO_STEPS, DifferenceSteps
from .domain import Domain
from .fallback import Fallback
from .gradients import Gradients, choose_gradient
from .hessians import DifferencedProducts, Hessians, choose_hessian


class Problem:
    """Complete once it is built. Other layers call its parts, and write to none of them."""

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
        gradients: Callable[[Calls, Domain], Gradients] | None = None,
        hessians: Callable[[Calls, Domain], Hessians] | None = None,
    ):
        """A front end may pass its own sources of `gradients` and `hessians`. Otherwise they are
        chosen to suit `functions`."""
        self.space, self.domain, self.budget = space, domain or Domain(), budget or Budget(space)
        self.calls = calls = Calls(functions, shape, space, self.budget)
        self.noise = calls.noise
        if gradients:
            self.gradients = gradients(calls, self.domain)
        else:
            self.gradients = choose_gradient(functions.jac, calls, self.domain, gtol, steps)
        if hessians:
            given = hessians(calls, self.domain)
        else:
            given = choose_hessian(calls, self.domain, self.gradients, steps, max_memory)
        differenced = DifferencedProducts(
            calls, self.domain, self.gradients, central=False, given=steps
        )
        self.fallback = Fallback(given, differenced, calls, self.gradients, self.domain)
        self.value, self.point = calls.value, self.gradients.point
        # What, beside the counts of calls, a resumed run needs.
        self.parts: list[Remembers] = [self.budget, self.noise, self.gradients, self.fallback]
        self.parts += given.parts()

    @property
    def hessians(self) -> Hessians:
        return self.fallback.source
