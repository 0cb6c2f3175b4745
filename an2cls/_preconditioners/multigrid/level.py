"""One level of a V-cycle.

With a forward Gauss-Seidel sweep going down and a backward one coming up, a level applies
(D + L)⁻ᵀ D (D + L)⁻¹ plus a congruence of the next level's operator. That is positive definite
whenever D is positive, even if the level's matrix D + L + Lᵀ is indefinite.
"""

import math

import numpy as np
import scipy.sparse as sp

from ..._linalg.operators import Apply
from ...kernels import multigrid as kernels
from ...kernels.csr import Csr
from ...kernels.jit import Array
from ..matrices import arrays, fixed_random_vector, inner, positive_diagonal, strictly_lower

# Both are some thousand times ε, which is above the rounding errors of the Galerkin products.
DIAGONAL_INFLATION = 1 + 1e-12  # keeps the coarse levels of a singular H positive definite
ZERO_EIGENVALUE = 1e-12  # of the coarsest level, scaled to a unit diagonal


class Level:
    """A matrix with a positive diagonal, on which Gauss-Seidel sweeps stay bounded."""

    def __init__(self, matrix: sp.csr_array):
        self._lower = lower = strictly_lower(matrix)
        self.diagonal = diagonal = DIAGONAL_INFLATION * positive_diagonal(matrix)
        self._arrays, self._inverse, self._work = arrays(lower), 1 / diagonal, diagonal.copy()
        self.nbytes = 12 * lower.nnz + 48 * diagonal.size
        if self._shows_negative_curvature():
            # Reflect each row's lack of diagonal dominance, which turns -Δ - c into -Δ + c.
            sizes = abs(lower)
            row_sums = sizes.sum(axis=0) + sizes.sum(axis=1)
            self.diagonal = np.maximum(
                diagonal, DIAGONAL_INFLATION * row_sums + (row_sums - diagonal)
            )
            self._inverse = 1 / self.diagonal

    def _shows_negative_curvature(self) -> bool:
        """Sweep on Az = 0, which lowers zᵀAz, and see whether that falls below zero."""
        zero = np.zeros(self.diagonal.size)
        with np.errstate(all="ignore"):
            z = fixed_random_vector(zero.size) * np.sqrt(self._inverse)
            for _ in range(4):  # enough to damp the rough components, whose curvature is largest
                kernels.postsmooth(self._arrays, self._inverse, zero, z, self._work)
            return not 0 <= inner(z, self.diagonal * z + 2 * (self._lower @ z)) < math.inf

    def cycle(self, prolongator: Csr | None, size: int, coarse: Apply, b: Array) -> Array:
        """Smooth, and correct by `coarse` on `size` unknowns if there is a prolongator."""
        x = np.empty(b.size)
        kernels.presmooth(self._arrays, self._inverse, b, x, self._work)
        if prolongator:
            residual = np.zeros(size)
            kernels.restrict(prolongator, self._work, residual)
            kernels.prolong(prolongator, coarse(residual), x)
        kernels.postsmooth(self._arrays, self._inverse, b, x, self._work)
        return x


def definite_inverse(matrix: sp.csr_array) -> Apply:
    """Return A⁻¹ for the coarsest level, after a shift that reflects its lowest eigenvalue.

    |A|⁻¹ would magnify the modes at which an indefinite A changes sign, and those gain nothing.
    """
    scale = 1 / np.sqrt(positive_diagonal(matrix))[:, None]
    values, vectors = np.linalg.eigh(scale * matrix.toarray() * scale.T)
    values = values - 2 * min(values[0], 0.0)
    half = scale * vectors / np.sqrt(np.where(values > ZERO_EIGENVALUE, values, 1.0))
    return lambda b: half @ (b @ half)
