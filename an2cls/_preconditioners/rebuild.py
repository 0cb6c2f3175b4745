"""The one rule for when to replace M, or the matrix from which it is built.

After each solve, the excess cost of each alternative grows by

    max(actual cost of the solve - its predicted cost with that alternative, 0).

An alternative is due once its excess cost passes the cost of building it. If the predictions are
right, that costs at most twice as much as the best choice in hindsight. The callers differ only in
their alternatives and in how they predict.
"""

import numpy as np

from .._base.memory import Memory, Remembers, memory_of
from .._problem.problem import Problem
from ..kernels.jit import Array


class RebuildRule(Remembers):
    remembers = ("nprod_before_solve", "excess_costs")

    def __init__(self, problem: Problem, alternatives: int = 1):
        self._budget = problem.budget
        self.nprod_before_solve: float = 0
        self.excess_costs = np.zeros(alternatives)  # never written to, as checkpoints share it

    def end_solve(self) -> float:
        """Return the products since the last call, and begin to count those of the next solve."""
        before, self.nprod_before_solve = self.nprod_before_solve, self._budget.nprod
        return max(0.0, self.nprod_before_solve - before)

    def exclude_products(self, products: int) -> None:
        """Leave out of the current solve these products, which had another purpose."""
        self.nprod_before_solve += products

    def record(self, cost: float, predicted: Array | float) -> None:
        """Add a solve of this cost, given what each alternative is predicted to have cost."""
        self.excess_costs = self.excess_costs + np.maximum(cost - predicted, 0.0)

    def margin(self, build_cost: float, alternative: int = 0) -> float:
        """Return the further excess cost after which this alternative is due."""
        return build_cost - float(self.excess_costs[alternative])

    def is_due(self, build_cost: float, alternative: int = 0, next_excess: float = 0.0) -> bool:
        """Whether to build now. `next_excess` is that of the coming solve, and may be NaN."""
        return not next_excess <= self.margin(build_cost, alternative)

    def reset(self, which: list[bool] | bool = True) -> None:
        """Set the excess costs of these alternatives to zero, after a build."""
        self.excess_costs = np.where(which, 0.0, self.excess_costs)

    def memory(self) -> Memory:
        return memory_of([self])
