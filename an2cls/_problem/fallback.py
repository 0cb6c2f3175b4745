"""The user's Hessian until it is found to be wrong, and differences of the gradient after that."""

from collections.abc import Callable

import numpy as np

from .._base.memory import Remembers
from .._linalg.operators import Operator
from ..kernels.jit import Array
from .calls import Calls
from .comparison import Comparison, Difference
from .domain import Domain
from .gradients import Gradients
from .hessians import Hessians
from .point import Point

# The relative error allowed in a product. Newton steps with a smaller one still converge quickly.
MAX_PRODUCT_ERROR = 0.2
# The gradient is differenced over these fractions of a step. They are short enough for H to be
# nearly constant, and long enough to be above rounding. A refutation needs three.
STEP_FRACTIONS = np.geomspace(1e-2, 1e-3, 3)


class Fallback(Remembers):
    remembers = ("abandoned", "remark")

    def __init__(
        self,
        given: Hessians,
        differenced: Hessians,
        calls: Calls,
        gradients: Gradients,
        domain: Domain,
    ):
        self._given, self._differenced = given, differenced
        self._calls, self._gradients, self._domain = calls, gradients, domain
        self.abandoned = False
        self.remark = ""  # for the message

    @property
    def source(self) -> Hessians:
        return self._differenced if self.abandoned else self._given

    def abandon(self, why: str) -> None:
        self.abandoned = True
        self.remark = f"The Hessian {why}, so the run went on by secant steps (L-BFGS)."

    def note_skipped_point(self) -> None:
        self.remark = "The Hessian was NaN or infinite at a point, which was left by a secant step."

    def is_wrong(self, point: Point, step: Array, hessian_at: Callable[[Point], Operator]) -> bool:
        """Whether differences of the gradient refute H, back along the step that led to `point`.

        They are one-sided, since only that side is known to be feasible.
        """
        source, space, gradients = self.source, self._calls.space, self._gradients
        if source.costs_gradients or source.is_quasi_newton or gradients.is_differenced:
            return False
        moved, no_asymmetry = step != 0, np.zeros_like(step)

        def difference(h: float) -> Difference:
            g = gradients.at(self._domain.project(space.add(point.x, -h, step)))
            space.synchronise()
            with np.errstate(all="ignore"):
                return Difference(np.where(moved, (point.g - g) / h, 0.0), no_asymmetry, 0.0)

        hessian = hessian_at(point)
        self._calls.budget.charge(1)
        claim = np.where(moved, hessian.apply(step), 0.0)
        tolerance = MAX_PRODUCT_ERROR * space.norm(claim)
        comparison = Comparison(
            difference, claim, tolerance, STEP_FRACTIONS, STEP_FRACTIONS[0], space.norm
        )
        return bool(comparison.proven_error())
