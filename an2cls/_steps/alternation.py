"""When step="auto" takes secant steps and when Newton steps, from what each kind has achieved.

A Newton step that takes several products to solve a model that then proves wrong has wasted them.
Secant steps follow in rounds of 100, for as long as each round halves the gradient. After a round
that does not, the run takes Newton steps for at least as much work as a round takes. Where the user
gives products, a Newton step is also tried after every round.
"""

import math

from .._base.memory import Remembers
from .._problem.problem import Problem
from .model import FEW_PRODUCTS

# These were tuned on the workloads.
SECANT_ROUND = 100  # steps; a shorter round would judge them before the memory has filled
MIN_REDUCTION = 0.5  # a round is slow unless it cuts the least ‖g‖ so far by this factor
MAX_RHO_ERROR = 0.05  # a Newton step whose ρ is this close to 1 was worth its products


class Alternation(Remembers):
    remembers = (
        "secant_steps_left",
        "norm_before_round",
        "least_norm",
        "newton_work_left",
        "unpreconditioned",
    )

    def __init__(self, problem: Problem, alternates: bool):
        self._problem = problem
        # Where a product costs as much as a point, Newton steps are not cheap even at first.
        secant_first = alternates and problem.hessians.costs_gradients
        self.secant_steps_left = SECANT_ROUND * secant_first
        self.norm_before_round = self.least_norm = math.inf
        self.newton_work_left = 0  # in products and points
        self.unpreconditioned = False  # for that work; it alternates after each slow round

    def after_secant(self, before: float, norm: float) -> None:
        """Record a secant step that took ‖g‖ from `before` to `norm`."""
        if not self.secant_steps_left:  # paused
            return
        self.secant_steps_left -= 1
        if norm < self.least_norm:
            self.least_norm = norm
            if self.norm_before_round == math.inf:
                self.norm_before_round = before
        if self.secant_steps_left == 0:
            if not self.least_norm < MIN_REDUCTION * self.norm_before_round:
                self.switch_to_newton(unpreconditioned=not self.unpreconditioned)
            elif self._problem.hessians.costs_gradients:
                self._start_round()

    def after_newton(self, products: int, rho: float, norm: float) -> None:
        self.newton_work_left -= products + 1
        self.least_norm = min(self.least_norm, norm)
        was_costly = products > FEW_PRODUCTS or self._problem.hessians.costs_gradients
        if self.newton_work_left <= 0 and was_costly and not abs(rho - 1) < MAX_RHO_ERROR:
            self._start_round()

    def _start_round(self) -> None:
        self.secant_steps_left, self.norm_before_round = SECANT_ROUND, self.least_norm

    def is_unpreconditioned(self) -> bool:
        """Whether Lanczos does without L-BFGS, which may be what misled the secant steps."""
        return self.newton_work_left > 0 and self.unpreconditioned

    def insert(self, steps: int) -> None:
        """Take this many secant steps next, whatever the Newton steps have achieved."""
        self.secant_steps_left, self.norm_before_round, self.least_norm = steps, math.inf, math.inf

    def pause(self) -> None:
        """Take a Newton step next."""
        self.secant_steps_left = 0

    def switch_to_newton(self, unpreconditioned: bool) -> None:
        """Take Newton steps for at least the work of one round."""
        self.secant_steps_left, self.newton_work_left = 0, SECANT_ROUND
        self.unpreconditioned = unpreconditioned
