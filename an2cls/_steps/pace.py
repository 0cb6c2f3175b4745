"""When step="auto" takes secant steps, and when Newton's: by what each has achieved.

A Newton step that takes several products to solve a model that then proves wrong has wasted them.
Secant steps follow, in rounds, for as long as each round cuts the gradient. Where they crawl, the
curvature is too rich for the memory, and Newton's steps get a turn that doubles each time.
Where products are given, Newton's model is also tried again after each round.
"""

import math

from .._base.memory import Remembers
from .model import QUICK

ROUND = 100  # secant steps
PROGRESS = 0.5  # of the least ‖g‖ before it, what a round must reach
FAITHFUL = 0.05  # a model whose ρ is this close to 1 was worth its products


class Pace(Remembers):
    remembers = ("secants", "mark", "least", "turn", "crawls")

    def __init__(self, secant_first: bool):
        self._secant_first = secant_first
        self.secants = ROUND * secant_first  # that are left of the round
        self.mark = self.least = math.inf  # the least ‖g‖ before this round, and so far
        self.turn = 0  # the work that is left of Newton's turn
        self.crawls = 0

    def after_secant(self, before: float, norm: float) -> None:
        self.secants -= 1
        if norm < self.least:
            self.least, self.mark = norm, before if self.mark == math.inf else self.mark
        if self.secants == 0:
            if not self.least < PROGRESS * self.mark:
                self.give_up()
            elif self._secant_first:
                self.secants, self.mark = ROUND, self.least

    def after_newton(self, products: int, rho: float, norm: float) -> None:
        self.turn -= products + 1
        if self.turn <= 0 and products > QUICK and not abs(rho - 1) < FAITHFUL:
            self.secants, self.mark, self.least = ROUND, norm, norm

    def give_up(self) -> None:
        """Turn to Newton's steps."""
        self.secants, self.turn, self.crawls = 0, ROUND * 2**self.crawls, min(self.crawls + 1, 30)
