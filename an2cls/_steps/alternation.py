"""When step="auto" takes secant steps and when Newton steps, from what each kind has achieved.

A Newton step that takes several products to solve a model that then proves wrong has wasted them.
Secant steps follow in rounds of 100, for as long as each round halves the gradient. After a round
that does not, the run takes Newton steps for a fixed amount of work, which grows eightfold each
time. Where the user gives products, a Newton step is also tried after every round.
"""

import math

from .._base.memory import Remembers
from .._problem.problem import Problem
from .model import FEW_PRODUCTS

# These were tuned on the workloads.
SECANT_ROUND = 100  # steps; a shorter round would judge them before the memory has filled
LEAST_PROGRESS = 0.5  # a round is slow unless it cuts the least ‖g‖ so far by this factor
GROWTH, MOST_SLOW_ROUNDS = 8, 10  # of the work for Newton steps, and how often it grows
MAX_RHO_ERROR = 0.05  # a Newton step whose ρ is this close to 1 was worth its products


class Alternation(Remembers):
    remembers = (
        "secant_steps_left",
        "norm_before_round",
        "least_norm",
        "newton_work_left",
        "slow_rounds",
        "unpreconditioned",
    )

    def __init__(self, problem: Problem, alternates: bool):
        self._problem = problem
        # Where a product costs as much as a point, Newton's steps are not quick even at first.
        secant_first = alternates and problem.hessians.costs_gradients
        self.secant_steps_left = SECANT_ROUND * secant_first
        self.norm_before_round = self.least_norm = math.inf
        self.newton_work_left = 0
        self.slow_rounds, self.unpreconditioned = 0, False

    def after_secant(self, before: float, norm: float) -> None:
        if not self.secant_steps_left:  # paused
            return
        self.secant_steps_left -= 1
        if norm < self.least_norm:
            self.least_norm, self.norm_before_round = (
                norm,
                before if self.norm_before_round == math.inf else self.norm_before_round,
            )
        if self.secant_steps_left == 0:
            if not self.least_norm < LEAST_PROGRESS * self.norm_before_round:
                self.turn_to_newton(unpreconditioned=self.slow_rounds % 2 == 0)
            elif self._problem.hessians.costs_gradients:
                self.secant_steps_left, self.norm_before_round = SECANT_ROUND, self.least_norm

    def after_newton(self, products: int, rho: float, norm: float) -> None:
        self.newton_work_left, self.least_norm = (
            self.newton_work_left - products - 1,
            min(self.least_norm, norm),
        )
        slow = products > FEW_PRODUCTS or self._problem.hessians.costs_gradients
        if self.newton_work_left <= 0 and slow and not abs(rho - 1) < MAX_RHO_ERROR:
            self.secant_steps_left, self.norm_before_round = SECANT_ROUND, self.least_norm

    def is_unpreconditioned(self) -> bool:
        """Whether Lanczos does without the memory, which may be what misled the secant steps."""
        return self.newton_work_left > 0 and self.unpreconditioned

    def insert(self, steps: int) -> None:
        """Take this many secant steps next, whatever Newton's have achieved."""
        self.secant_steps_left, self.norm_before_round, self.least_norm = steps, math.inf, math.inf

    def pause(self) -> None:
        """Take a Newton step next."""
        self.secant_steps_left = 0

    def turn_to_newton(self, unpreconditioned: bool) -> None:
        """Turn to Newton's steps."""
        self.unpreconditioned = unpreconditioned
        self.secant_steps_left, self.newton_work_left, self.slow_rounds = (
            0,
            SECANT_ROUND * GROWTH**self.slow_rounds,
            min(self.slow_rounds + 1, MOST_SLOW_ROUNDS),
        )
