"""M="ichol": incomplete Cholesky without fill, of the scaled Hessian plus a shift if need be."""

import math

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Apply
from ..kernels import ichol, triangular
from ..kernels.jit import Array
from .lagged import Lagged
from .matrices import (
    arrays,
    fixed_random_vector,
    inner,
    scaled,
    strictly_lower,
    triangle,
    with_entries,
)

# The first shift, which is doubled until the factor is stable. Heuristic: a smaller one adds failed
# factorisations, and IC(0) is too rough to gain from it.
FIRST_SHIFT = 1e-3
# The limit on |zᵀAz| / zᵀ(D + L)D⁻¹(D + L)ᵀz for a smooth z. The ratio is 1 for a complete factor,
# and huge if the triangular solves are unstable. Heuristic.
MAX_GROWTH = 3.0
BUILD_OVERHEAD = 12.0  # an estimate, in products, of a build's copies, scaling and test vectors


class IncompleteFactor:
    """(D + L) D⁻¹ (D + L)ᵀ ≈ A + shift·I, where A has a unit diagonal and `lower` below it."""

    def __init__(self, lower: sp.csr_array, shift: float):
        n = lower.shape[0]
        values, inverse = np.empty(lower.nnz), np.empty(n)
        work = ichol.factorise(arrays(lower), 1 + shift, values, inverse, np.zeros(n))
        self.cost = abs(work) / (4 * (lower.nnz + n))  # in products
        self.is_stable = work > 0  # a pivot that is not positive negates `work`
        if self.is_stable:  # positive pivots do not rule out solves that grow exponentially
            self.cost += 3  # two solves and a product
            self.scale = np.sqrt(inverse)  # gives the factor a unit diagonal
            # On a band the factor is complete, and float32 would cost an ill-conditioned H steps.
            self._rows = triangle(with_entries(lower, values), self.scale, (0, n), np.float64)
            with np.errstate(all="ignore"):
                b = self.solve(fixed_random_vector(n))
                z = self.solve(b)
                curvature = inner(z, z) + 2 * inner(z, lower @ z)
                self.is_stable = abs(curvature) < MAX_GROWTH * inner(z, b) < math.inf

    def solve(self, b: Array) -> Array:
        x = np.empty(b.size)
        triangular.solve(self._rows, self.scale, b, x)
        return x


class IncompleteCholesky(Lagged):
    name = "ichol"

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        factor_bytes = 12 * (matrix.nnz / 2 + diagonal.size)  # a value and an index for each entry
        if factor_bytes > self.max_memory:
            return None
        scale = 1 / np.sqrt(diagonal)
        lower = scaled(self._space, strictly_lower(matrix), scale, scale)
        factor, shift = IncompleteFactor(lower, 0.0), FIRST_SHIFT
        cost = BUILD_OVERHEAD + factor.cost
        # No entry exceeds 1, so the last shift, which is at least 2n, makes A diagonally dominant.
        while not factor.is_stable and shift < 4 * diagonal.size:
            factor = IncompleteFactor(lower, shift)
            cost, shift = cost + factor.cost, 2 * shift
        factor.scale *= scale
        return factor.solve, cost
