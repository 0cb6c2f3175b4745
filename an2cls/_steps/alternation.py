"""When step="auto" takes secant steps and when Newton steps, from what each has bought.

Each kind works in rounds, and the rate of a round is its decrease of f over its work, in points
and products. After a round, the same kind goes on if its rate is above the last rate of the other
kind, and otherwise hands over. A kind that is converging well is not interrupted.
"""

import math

from .._base.memory import Remembers
from .._problem.problem import Problem
from .model import FEW_PRODUCTS

# These were tuned on the workloads and on CUTEst.
SECANT_ROUND = 100  # steps; a shorter round would judge them before the memory has filled
NEWTON_ROUND = 100  # at least, in work; with less, ill-conditioned fits run out of iterations
# The same once a sparsity pattern has been found. Most meshes are then solved in one round. With a
# third of this, the chained Rosenbrock function takes less work, but nears the default `maxiter`.
PATTERN_ROUND = 3000
MIN_REDUCTION = 0.5  # secant steps converge well if a round cuts the least ‖g‖ by this factor
MAX_RHO_ERROR = 0.05  # Newton steps converge well while ρ is this close to 1
# The rate to beat grows by this factor in each round, so one poor round excludes no kind for good.
RATE_GROWTH = 2.0


class Alternation(Remembers):
    remembers = (
        *("secant_steps_left", "newton_work_left", "norm_before_round", "least_norm"),
        *("round_decrease", "round_work", "rate_to_beat", "unpreconditioned"),
    )

    def __init__(self, problem: Problem, may_start_with_secant: bool):
        self._problem = problem
        self._is_small = problem.space.total_size <= SECANT_ROUND
        starts_with_secant = may_start_with_secant and not self._is_newton_cheap()
        self.secant_steps_left = SECANT_ROUND if starts_with_secant else 0
        self.newton_work_left = 0
        self.norm_before_round = self.least_norm = math.inf
        self.round_decrease, self.round_work = 0.0, 0
        self.rate_to_beat = math.inf  # so that a kind with no rate yet is tried
        self.unpreconditioned = False  # for `newton_work_left`; it alternates after slow rounds

    def _is_newton_cheap(self) -> bool:
        """Whether even a solve with n products costs no more than a round of secant steps."""
        return self._is_small and not self._problem.hessians.costs_gradients

    def after_secant(self, decrease: float, before: float, norm: float) -> None:
        """Record a secant step that lowered f by `decrease`, and ‖g‖ from `before` to `norm`."""
        self.round_decrease += decrease
        self.round_work += 1
        if norm < self.least_norm:
            self.least_norm = norm
            if self.norm_before_round == math.inf:
                self.norm_before_round = before
        self.secant_steps_left -= 1
        if not self.secant_steps_left:
            is_converging = self.least_norm < MIN_REDUCTION * self.norm_before_round
            if self._goes_on(is_converging and not self._is_newton_cheap()):
                self._start_secant_round()
            elif is_converging:
                self._start_newton_round(0)
            else:
                self.unpreconditioned = not self.unpreconditioned
                self._start_newton_round(NEWTON_ROUND)

    def after_newton(
        self, decrease: float, norm: float, rho: float, products: int, has_pattern: bool = False
    ) -> None:
        """Record a Newton step. Its round lasts until a costly one predicts poorly."""
        self.round_decrease += decrease
        self.round_work += products + 1
        self.newton_work_left -= products + 1
        if norm < self.least_norm:
            self.least_norm = norm
        if has_pattern and self.round_work < PATTERN_ROUND:
            return
        was_costly = products > FEW_PRODUCTS or self._problem.hessians.costs_gradients
        if self.newton_work_left <= 0 and was_costly and not abs(rho - 1) < MAX_RHO_ERROR:
            if self._goes_on(is_converging=False):
                self._start_newton_round(0)
            else:
                self._start_secant_round()

    def _goes_on(self, is_converging: bool) -> bool:
        """End a round, and return whether the next is of the same kind."""
        rate = self.round_decrease / self.round_work
        if is_converging or rate > self.rate_to_beat:
            self.rate_to_beat *= RATE_GROWTH
            return True
        self.rate_to_beat = rate if rate > 0 else math.inf  # which growth could never make up for
        return False

    def _start_secant_round(self) -> None:
        self.secant_steps_left, self.norm_before_round = SECANT_ROUND, self.least_norm
        self.round_decrease, self.round_work = 0.0, 0

    def _start_newton_round(self, least_work: int) -> None:
        self.secant_steps_left, self.newton_work_left = 0, least_work
        self.round_decrease, self.round_work = 0.0, 0

    def is_newton_untried(self) -> bool:
        """Whether secant steps are under way, and Newton steps have no rate yet."""
        return self.secant_steps_left > 0 and self.rate_to_beat == math.inf

    def is_unpreconditioned(self) -> bool:
        """Whether Lanczos does without L-BFGS, which may be what misled the secant steps."""
        return self.newton_work_left > 0 and self.unpreconditioned

    def insert(self, steps: int) -> None:
        """Take this many secant steps next, whatever the Newton steps have bought."""
        self.least_norm = self.rate_to_beat = math.inf
        self._start_secant_round()
        self.secant_steps_left = steps

    def restart(self) -> None:
        """Take Newton steps next, and forget the rate to beat."""
        self.rate_to_beat, self.unpreconditioned = math.inf, False
        self._start_newton_round(NEWTON_ROUND)
