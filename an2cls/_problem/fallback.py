"""The user's Hessian while it deserves trust, and differences of the gradient after that."""

from collections.abc import Callable

import numpy as np

from .._base.memory import Remembers
from .._linalg.operators import Operator
from ..kernels.jit import Array
from .calls import Calls
from .domain import Domain
from .gradients import Gradients
from .hessians import Hessians
from .point import Point

MAX_PRODUCT_ERROR = 0.2  # the relative error in a product from which H is given up
SHARES = 1e-2, 1e-3  # of a step, over which the gradient is differenced to find that
MAX_DISAGREEMENT = 0.2  # of that error, the most by which the two differences may disagree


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
        self.abandoned, self.remark = (
            True,
            f"The Hessian {why}, so the run went on by secant steps.",
        )

    def note_skipped_point(self) -> None:
        self.remark = "The Hessian was NaN or infinite at a point, which was left by a secant step."

    def is_wrong(self, point: Point, step: Array, hessian_at: Callable[[Point], Operator]) -> bool:
        """Whether two differences of the gradient agree that H is wrong, back along a step."""
        source, space, gradients = self.source, self._calls.space, self._gradients
        if source.costs_gradients or source.learnt or gradients.order:
            return False
        x, moved, found = point.x, step != 0, []
        for share in SHARES:
            g = gradients.at(self._domain.project(space.add(x, -share, step)))
            with np.errstate(all="ignore"):
                found.append(np.where(moved, (point.g - g) / share, 0.0))
            space.synchronise()
        hessian = hessian_at(point)
        self._calls.budget.charge(1)
        error = space.norm(space.add(found[1], -1.0, np.where(moved, hessian.apply(step), 0.0)))
        agreed = space.norm(space.add(found[0], -1.0, found[1])) < MAX_DISAGREEMENT * error
        return agreed and MAX_PRODUCT_ERROR * space.norm(found[1]) < error < np.inf
