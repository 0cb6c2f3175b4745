"""The residuals and the Jacobian at a point, weighted for the loss."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dnrm2, idamax
from scipy.sparse.linalg import aslinearoperator

from ..kernels.jit import TINY, Array
from .losses import Loss

# Products with random signs, from which the column norms of an operator are estimated. Equal norms
# then come out within a factor of ten of each other, so a smaller spread is put down to chance.
NORM_SAMPLES, CHANCE_SPREAD = 16, 10
ROUNDING_ERRORS = 4  # in a residual, relative to the size of its terms, for a short formula


class Linearisation:
    """Near x, the cost changes as ‖r + Js‖²/2 does. This is the `data` of a `Point`."""

    def __init__(
        self,
        x: Array,
        residuals: Array,
        jacobian: Any,
        errors: Array | float,
        loss: Loss,
        eps: float,
    ):
        """`errors` are the relative errors of the columns, and `eps` is that of the residuals."""
        self._x, self._eps, self.errors = x, eps, errors
        self.residuals, self.jacobian = residuals, jacobian  # as the user defines them
        self.r, self.J = residuals, jacobian
        self.weights: Array | float = 1.0
        with np.errstate(all="ignore"):
            if loss.is_robust:
                self.weights = weights = loss.weights(residuals)
                self.r = loss.derivatives(residuals)[0] / weights
                self.J = with_scaled_rows(jacobian, weights)
            self.gradient = np.array(self.J.T @ self.r, float)
            self.column_norms = _column_norms(self.J)
        if not dnrm2(self.column_norms) < math.inf:
            self.gradient[~np.isfinite(self.column_norms)] = math.nan

    @cached_property
    def residual_noise(self) -> float:
        """The norm of the rounding errors in r. The terms Jx stand in for the size of the model."""
        size = math.hypot(dnrm2(self.column_norms * self._x), dnrm2(self.r))
        return ROUNDING_ERRORS * self._eps * size

    @cached_property
    def cost_noise(self) -> float:
        """The rounding error of the cost, which is large beside it in a close fit."""
        return self.residual_noise * (abs(self.r.item(idamax(self.r))) + self.residual_noise)


def with_scaled_rows(jacobian: Any, factors: Array) -> Any:
    if isinstance(jacobian, np.ndarray):
        return jacobian * factors[:, None]
    if sp.issparse(jacobian):
        data = jacobian.data * factors.repeat(np.diff(jacobian.indptr))
        return sp.csr_array((data, jacobian.indices, jacobian.indptr), jacobian.shape)
    return aslinearoperator(sp.diags_array(factors)) @ jacobian


def _column_norms(jacobian: Any) -> Array:
    m, n = jacobian.shape
    if isinstance(jacobian, np.ndarray):
        return np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))
    if sp.issparse(jacobian):
        squares = sp.csc_array((jacobian.data**2, jacobian.indices, jacobian.indptr), (n, m))
        return np.sqrt(squares @ np.ones(m))
    rng = np.random.default_rng(0)
    samples = (jacobian.rmatvec(rng.choice([-1.0, 1.0], m)) ** 2 for _ in range(NORM_SAMPLES))
    norms = np.sqrt(sum(samples) / NORM_SAMPLES)
    is_uniform = norms.max() < CHANCE_SPREAD * max(norms.min(), TINY)
    return np.full(n, norms.mean()) if is_uniform else norms
