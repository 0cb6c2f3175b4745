"""Global minimisers of the trust-region and cubic models, in full or in a Krylov space.

Both are s = -(H + λI)⁻¹g with H + λI semidefinite, where λ solves ‖s‖ = a + bλ. A trust region
of radius Δ has a = Δ and b = 0, and λ = 0 inside it. The term σ‖s‖³/6 has a = 0 and b = 2/σ.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from an2cls._steps.lanczos import Lanczos
from an2cls.kernels import tridiagonal
from an2cls.kernels.jit import EPS, Array
from an2cls.kernels.residual import DIAG, OFF

TOLERANCE = 1e-8  # on the length of a step


class Solution(NamedTuple):
    step: Array
    predicted: float  # -(gᵀs + sᵀHs/2)
    shift: float  # λ


class Secular:
    """The subproblems at one point. `pencil` factorises H + λI, as those of the exact step do."""

    def __init__(self, pencil: Any, g: Array):
        self._pencil, self._g = pencil, g
        self._least, self._u = 0.0, None  # the least λ, and the eigenvector if H is indefinite
        if not pencil.factor(0.0):
            lowest, u = pencil.lowest(0.0, 0.0)
            self._u = u if -lowest > pencil.rounding() else None
            self._least = self._factor(max(-lowest, 0.0))
        self._first = self._step()

    def _factor(self, shift: float) -> float:
        """Factorise at `shift`, or as little above it as rounding allows."""
        margin = 0.0
        while not self._pencil.factor(shift + margin):
            margin = 4 * margin or self._pencil.rounding() / 16
            if not shift + margin < math.inf:
                raise FloatingPointError("no shift makes the Hessian positive definite")
        return shift + margin

    def _step(self) -> tuple[Array, float, float]:
        """Return s, ‖s‖ and the derivative of -log‖s‖ by λ, from the factor at hand."""
        s = self._pencil.solve(-self._g)
        length = dnrm2(s)
        unit = s / (length or 1.0)
        return s, length, float(unit @ self._pencil.solve(unit))

    def solve(self, a: float, b: float) -> Solution:
        """Raise λ to where the tangent of 1/‖s‖ meets 1/(a + bλ). It is concave, so λ stays low."""
        shift, (s, length, rate) = self._least, self._first
        for _ in range(50):
            radius = a + b * shift
            if not length > (1 + TOLERANCE) * radius:
                break
            excess, slope = length - radius, rate * radius + b
            rise = 2 * excess / (slope + math.hypot(slope, 2 * math.sqrt(abs(rate * b * excess))))
            if not shift + rise > shift:
                break
            shift = self._factor(shift + rise)
            s, length, rate = self._step()
        radius, descent = a + b * shift, -float(self._g @ s)
        if self._u is not None and abs(length - radius) > TOLERANCE * radius:
            # The hard case, or too near it for λ to resolve: the eigenvector makes up the length.
            along, lack = float(s @ self._u), (radius - length) * (radius + length)
            if along * along + lack > 0:
                root = math.copysign(math.sqrt(along * along + lack), along)
                s, length = s + lack / (along + root) * self._u, radius
        return Solution(s, 0.5 * (descent + shift * length * length), shift)


class Tridiagonal:
    """The pencil of a Lanczos matrix."""

    def __init__(self, diag: Array, off: Array):
        self._bands, self._work, self._shift = (diag, off), np.empty(diag.size), 0.0

    def factor(self, shift: float) -> bool:
        self._shift = shift
        return tridiagonal.thomas_solve(*self._bands, shift, np.zeros(self._work.size), self._work)

    def solve(self, b: Array) -> Array:
        x = b.copy()
        tridiagonal.thomas_solve(*self._bands, self._shift, x, self._work)
        return x

    def rounding(self) -> float:
        return 8 * EPS * tridiagonal.norm_bound(*self._bands)

    def lowest(self, above: float, tolerance: float) -> tuple[float, Array]:
        width, u = 0.01 * tridiagonal.norm_bound(*self._bands), np.empty(self._work.size)
        low = tridiagonal.smallest_eigenvalue(*self._bands, above, width, tolerance)[0]
        tridiagonal.smallest_eigenvector(*self._bands, low, u, self._work)
        return low, u


class Subspaces:
    """The subproblems at one point, in the growing Krylov spaces of a started Lanczos process."""

    def __init__(self, lanczos: Lanczos, norm: float):
        self._lanczos, self._norm = lanczos, norm

    def solve(self, a: float, b: float, allowed: Callable[[float, float], float]) -> Solution:
        """Stop once ‖g + (H + λI)s‖ ≤ `allowed`(‖g‖, λ‖s‖). Long runs test at every tenth more."""
        lanczos, p = self._lanczos, 0
        while True:
            wanted = min(p + max(p // 10, 1), lanczos.limit)
            lanczos.extend_untested(wanted)
            p = min(wanted, lanczos.count)
            diag, off, g = lanczos.table[DIAG, :p], lanczos.table[OFF, :p], np.zeros(p)
            g[0] = self._norm
            y, predicted, shift = Secular(Tridiagonal(diag, off), g).solve(a, b)
            passes = not abs(off[-1] * y[-1]) > allowed(self._norm, shift * dnrm2(y))
            if passes or p == lanczos.limit:
                return Solution(lanczos.combine(y), predicted, shift)
