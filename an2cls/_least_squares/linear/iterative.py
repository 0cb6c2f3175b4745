"""Sparse Jacobians and operators, by conjugate gradients on the normal equations.

The preconditioner is a Cholesky factor where one is affordable, and one iteration then suffices.
More make up for what the factor leaves out, which are dense rows and the smallest shifts.
"""

import math
from typing import Any, Protocol

import numpy as np

from ..._problem.budget import Budget
from ...kernels.jit import Array

# The columns have norms of at most one, so a smaller shift is lost in the rounding of a factor. It
# also stands for none in the estimate, which so discounts singular values below its root.
LEAST_SHIFT = 1e-12
# The first shift leaves the smooth modes of a large graph nearly undamped; with the second, a pose
# graph takes three times the steps. A small block rests on few residuals, so an undamped step can
# throw it far off, and it gets the default of the Ceres solver.
FIRST_SHIFT, FIRST_SHIFT_WITH_BLOCKS = 1e-6, 1e-4
# Relative residuals, for a step and for the estimate on which success rests. The second is tighter
# since a direction of low curvature hardly shows in the residual.
STEP_RESIDUAL, ESTIMATE_RESIDUAL = 1e-2, 1e-6
# Of ‖b‖²; a smaller squared residual is rounding error in Jᵀb, magnified by the least shift.
ROUNDING_RESIDUAL = 1e-19
# Iterations for each unknown, and the least that are allowed. In exact arithmetic one would do.
ITERATIONS_PER_UNKNOWN, LEAST_ITERATIONS = 2, 50


class Inverse(Protocol):
    """An approximation to (CJᵀJC + shift·I)⁻¹, where the diagonal C scales or drops columns."""

    def prepare(self, J: Any, factors: Array, shift: float) -> bool:
        """Take the diagonal of C and the shift, and return whether `apply` will be exact."""

    def has_blocks(self, J: Any) -> bool:
        """Whether most columns form small independent blocks."""

    def apply(self, v: Array) -> Array: ...


class IterativeSystem:
    """A `System`. It works in the variables t = Ds."""

    is_direct = False

    def __init__(self, J: Any, scale: Array, inverse: Inverse, least_shift: float, budget: Budget):
        self._J, self._transpose, self._scale, self._inverse = J, J.T, scale, inverse
        self._least_shift, self._budget = least_shift, budget
        self._prepared: tuple[float, bytes | None] | None = None

    def _prepare(self, shift: float, free: Array | None) -> None:
        self._shift = shift = max(shift, self._least_shift)
        if (wanted := (shift, None if free is None else free.tobytes())) != self._prepared:
            self._factors = 1 / self._scale if free is None else free / self._scale
            self._is_exact = self._inverse.prepare(self._J, self._factors, shift)
            self._prepared = wanted

    def step(self, b: Array, shift: float, free: Array | None) -> Array:
        self._prepare(shift, free)
        return self._solve(-(self._transpose @ b), STEP_RESIDUAL, float(b @ b))[0]

    def second_order_term(self, s: Array) -> float:
        return 0.0

    def undamped_step(self, b: Array, free: Array | None) -> tuple[Array, bool]:
        self._prepare(LEAST_SHIFT, free)
        return self._solve(-(self._transpose @ b), ESTIMATE_RESIDUAL, float(b @ b))

    def solve(self, v: Array, shift: float, free: Array | None) -> Array:
        self._prepare(shift, free)
        return self._solve(v, ESTIMATE_RESIDUAL, 0.0)[0]

    def first_shift(self, length: float, b: Array, free: Array | None) -> float:
        return FIRST_SHIFT_WITH_BLOCKS if self._inverse.has_blocks(self._J) else FIRST_SHIFT

    def shift_for(self, length: float, b: Array, shift: float, free: Array | None) -> float:
        """Take one step of Newton's method on 1/‖Ds‖, with the factor at hand."""
        t = self._scale * self.step(b, shift, free)
        if not (length_ratio := math.sqrt(t @ t) / length) > 1:
            return self._shift
        v = self._scale * t / (length_ratio * length)
        weight = float(v @ self._solve(v, STEP_RESIDUAL, 0.0)[0])
        return self._shift + (length_ratio - 1) / weight if weight > 0 else self._shift

    def _solve(self, v: Array, residual: float, size: float) -> tuple[Array, bool]:
        """Return the solution, and whether it has converged. `size` is ‖b‖², if v is Jᵀb."""
        factors, shift, is_free = self._factors, self._shift, self._factors != 0
        r = factors * v
        p = self._inverse.apply(r) * is_free
        if self._is_exact:
            return factors * p, True
        t, square, energy = np.zeros(v.size), float(r @ p), 0.0
        first = square
        for _ in range(max(ITERATIONS_PER_UNKNOWN * v.size, LEAST_ITERATIONS)):
            self._budget.check_time()
            image = self._J @ (factors * p)
            curvature = float(image @ image + shift * (p @ p))
            if not (square > 0 and 0 < curvature < math.inf):
                return factors * t, not r.any()
            length = square / curvature
            t += length * p
            energy += length * square
            r = r - length * (factors * (self._transpose @ image) + shift * p)
            z = self._inverse.apply(r) * is_free
            before, square = square, float(r @ z)
            # A factor without the dense rows can overstate the first residual, but not the energy.
            if 0 <= square <= max(residual**2 * min(first, energy), ROUNDING_RESIDUAL * size):
                return factors * t, True
            p = z + square / before * p
        return factors * t, False
