"""The cost Σρ(r²)/2 of the residuals r, for SciPy's robust loss functions ρ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot

from .._base.arguments import real_array
from ..kernels.jit import EPS, Array

ROUNDING = 4 * EPS  # in a second derivative, which is one for a small residual
Rho = Callable[[Array], Any]  # gives ρ(z), ρ'(z) and ρ''(z)


def _huber(z: Array) -> tuple[Array, Array, Array]:
    root, is_outlier = np.sqrt(np.maximum(z, 1)), z > 1
    return np.where(is_outlier, 2 * root - 1, z), 1 / root, is_outlier / (-2 * root**3)


def _soft_l1(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / root**3  # 2(root - 1) would cancel


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> tuple[Array, Array, Array]:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope * slope


LOSSES: dict[str, Rho | None] = {
    "linear": None,
    "huber": _huber,
    "soft_l1": _soft_l1,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


class Loss:
    def __init__(self, rho: Rho | None, scale: float):
        self._rho, self._scale, self.is_robust = rho, scale, rho is not None

    def cost(self, r: Array) -> float:
        # Unlike NumPy's product, that of the BLAS overflows without a warning.
        return self._robust_cost(r) if self.is_robust else ddot(r, r) / 2

    @np.errstate(all="ignore")
    def _robust_cost(self, r: Array) -> float:
        if not np.isfinite(r).all():  # a bounded loss would hide it
            return np.nan
        return self._scale**2 * float(self._at(r)[1].sum()) / 2

    @np.errstate(all="ignore")
    def derivatives(self, r: Array) -> tuple[Array, Array]:
        """Return the first and the second derivative of the cost in each residual."""
        z, _, slope, curvature = self._at(r)
        return slope * r, slope + 2 * z * curvature

    def is_convex_at(self, r: Array) -> bool:
        """Whether no residual has a negative second derivative, beyond rounding."""
        return not self.is_robust or bool((self.derivatives(r)[1] >= -ROUNDING).all())

    @np.errstate(all="ignore")
    def weights(self, r: Array) -> Array:
        """Return the factors for the rows of the Jacobian in the Gauss-Newton model.

        Where ρ is concave, the second derivative may be negative, so ρ' takes its place. The steps
        are then those of iteratively reweighted least squares.
        """
        z, _, slope, curvature = self._at(r)
        square = slope + 2 * z * np.maximum(curvature, 0)
        return np.sqrt(np.where(square > 0, square, EPS))

    def _at(self, r: Array) -> tuple[Array, ...]:
        assert self._rho
        z = (r / self._scale) ** 2
        rho = real_array(self._rho(z.copy()), "what loss returns")
        if rho.shape != (3, r.size):
            raise ValueError(f"loss returned shape {rho.shape}, but must return {(3, r.size)}")
        return z, *rho
