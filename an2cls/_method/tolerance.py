"""Whether a point has passed the convergence test, or meets a tolerance on the gradient."""

import math

from .._problem.problem import Problem
from .goal import Goal
from .run import Run


class Tolerance:
    def __init__(self, problem: Problem, goal: Goal):
        self._problem, self._goal = problem, goal
        # The norm that is asked for is at least this times the Euclidean one.
        self._least = min(problem.space.total_size ** (1 / goal.norm - 1 / 2), 1.0)
        self._gtol, self._gtol_rel = goal.gtol, goal.gtol_rel

    def met(self, run: Run) -> str:
        """Say which test the current point meets, or return an empty string."""
        if run.verdict:
            return run.verdict
        least, relative = self._least * run.point.norm, self._gtol_rel * run.first_size
        if least > self._gtol and not least <= relative:
            return ""
        goal, point = self._goal, run.point
        if not (goal.gtol_given or goal.gtol_rel) and goal.tests_decrement:
            # At such a start the test would only seek a saddle, which `second_order` is to do.
            is_exact_zero = not (point.norm or run.nit or self._problem.gradients.is_differenced)
            return "the gradient is zero." * (is_exact_zero and goal.second_order is not None)
        size = self.size(run)
        if size <= goal.gtol:
            return "the gradient norm is at most gtol."
        return "the gradient norm is at most gtol_rel times that at x0." * (size <= relative)

    def size(self, run: Run) -> float:
        """Return the norm that is asked for, of the projected gradient."""
        space, point, order = self._problem.space, run.point, self._goal.norm
        if order == Goal._field_defaults["norm"] or not 0 < point.norm < math.inf:
            return point.norm
        g = abs(self._problem.domain.projected_gradient(point.x, point.g))
        largest = space.largest(g)
        if order == math.inf:
            return largest
        return largest * float(space.total(((g / largest) ** order).sum(keepdims=True))[0]) ** (
            1 / order
        )
