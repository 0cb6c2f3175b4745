"""A secant estimate of Σ rᵢ∇²rᵢ, the term of the Hessian that Gauss-Newton leaves out.

Without it, a fit with large residuals converges only linearly. The update is that of NL2SOL
(Dennis, Gay and Welsch, 1981).
"""

import numpy as np

from .._base.memory import Remembers
from .._problem.point import Point
from ..kernels.jit import Array
from .linearisation import Linearisation

# The estimate is used after a step that it has predicted better than zero would, and that lowered
# the cost by less than this share. A faster fall shows that the residuals are small (Fletcher and
# Xu, 1987).
SLOW_DECREASE = 0.2


class SecondOrderTerm(Remembers):
    remembers = {"second_order_term": "matrix", "uses_second_order_term": "is_used"}  # noqa: RUF012

    def __init__(self) -> None:
        self.matrix: Array | None = None
        self.is_used = False

    @np.errstate(all="ignore")
    def update(self, ends: tuple[Point, Point], old: Linearisation, new: Linearisation) -> None:
        is_slow = ends[0].f - ends[1].f < SLOW_DECREASE * abs(ends[0].f)
        if self.matrix is None and not is_slow:
            return
        s, y = ends[1].x - ends[0].x, ends[1].g - ends[0].g
        target = new.gradient - old.jacobian.T @ (new.weights * new.r)  # the term times s
        matrix = np.zeros((s.size, s.size)) if self.matrix is None else self.matrix
        image = matrix @ s
        measured, estimated, curvature = float(s @ target), float(s @ image), float(s @ y)
        self.is_used = is_slow and abs(measured - estimated) < abs(measured)
        if not curvature > 0:
            return
        size = abs(measured / estimated) if abs(estimated) > abs(measured) else 1.0
        error, y = target - size * image, y / curvature
        half = (error - (error @ s) / 2 * y)[:, None] * y
        matrix = size * matrix + half + half.T
        self.matrix = matrix if np.isfinite(matrix).all() else None
