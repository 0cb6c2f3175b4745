"""When step="auto" takes secant steps, and when Newton's: by what each has achieved.

A Newton step that takes several products to solve a model that then proves wrong has wasted them.
Secant steps follow, in rounds, for as long as each round cuts the gradient. Where they crawl, the
curvature is too rich for the memory, and Newton's steps get a turn that grows each time.
Where products are given, Newton's model is also tried again after each round.
"""

import math

from .._base.memory import Remembers
from .._problem.problem import Problem
from .model import QUICK

ROUND = 100  # secant steps
PROGRESS = 0.5  # of the least ‖g‖ before it, what a round must reach
GROWTH, MOST_CRAWLS = 8, 10  # of Newton's turn after each crawl, and how often
FAITHFUL = 0.05  # a model whose ρ is this close to 1 was worth its products


class Pace(Remembers):
    remembers = ("secants", "mark", "least", "turn", "crawls", "plain")

    def __init__(self, problem: Problem, alternates: bool):
        self._problem = problem
        # Where a product costs as much as a point, Newton's steps are not quick even at first.
        secant_first = alternates and problem.hessians.costs_gradients
        self.secants = ROUND * secant_first  # that are left of the round
        self.mark = self.least = math.inf  # the least ‖g‖ before this round, and so far
        self.turn = 0  # the work that is left of Newton's turn
        self.crawls, self.plain = 0, False

    def after_secant(self, before: float, norm: float) -> None:
        if not self.secants:  # paused
            return
        self.secants -= 1
        if norm < self.least:
            self.least, self.mark = norm, before if self.mark == math.inf else self.mark
        if self.secants == 0:
            if not self.least < PROGRESS * self.mark:
                self.give_up(plain=self.crawls % 2 == 0)
            elif self._problem.hessians.costs_gradients:
                self.secants, self.mark = ROUND, self.least

    def after_newton(self, products: int, rho: float, norm: float) -> None:
        self.turn, self.least = self.turn - products - 1, min(self.least, norm)
        slow = products > QUICK or self._problem.hessians.costs_gradients
        if self.turn <= 0 and slow and not abs(rho - 1) < FAITHFUL:
            self.secants, self.mark = ROUND, self.least

    def is_plain(self) -> bool:
        """Whether Lanczos does without the memory, which may be what misled the secant steps."""
        return self.turn > 0 and self.plain

    def insert(self, steps: int) -> None:
        """Take this many secant steps next, whatever Newton's have achieved."""
        self.secants, self.mark, self.least = steps, math.inf, math.inf

    def pause(self) -> None:
        """Take a Newton step next."""
        self.secants = 0

    def give_up(self, plain: bool) -> None:
        """Turn to Newton's steps."""
        self.plain = plain
        self.secants, self.turn, self.crawls = (
            0,
            ROUND * GROWTH**self.crawls,
            min(self.crawls + 1, MOST_CRAWLS),
        )
