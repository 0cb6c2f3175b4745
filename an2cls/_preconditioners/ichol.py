"""M="ichol": incomplete Cholesky without fill, of the scaled Hessian plus a shift if need be."""

import math

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Apply
from ..kernels import ichol
from ..kernels.jit import Array
from .entries import Reused, arrays, inner, noise, strictly_lower

LEAST_SHIFT = 2.0**-36
BRACKET = 1.5  # the shift is found to within this factor
MAX_GROWTH = 3.0  # of |zᵀHz| / zᵀM⁻¹z, which is 1 for a complete factor
OVERHEAD = 12.0  # the products that a build costs besides its factorisations


class Factor:
    """(D + L) D⁻¹ (D + L)ᵀ ≈ A + shift·I, where A has a unit diagonal and `lower` below it."""

    def __init__(self, lower: sp.csr_array, shift: float):
        n = lower.shape[0]
        values, self.inverse = np.empty(lower.nnz), np.empty(n)
        self.lower = lower.indptr, lower.indices, values
        work = ichol.factorise(arrays(lower), 1 + shift, values, self.inverse, np.zeros(n))
        self.cost, self.sound = abs(work) / (4 * (lower.nnz + n)), work > 0
        if self.sound:  # positive pivots do not rule out solves that grow exponentially
            self.cost += 3
            with np.errstate(all="ignore"):
                b = self.solve(noise(n))
                z = self.solve(b)
                curvature = inner(z, z) + 2 * inner(z, lower @ z)
                self.sound = abs(curvature) < MAX_GROWTH * inner(z, b) < math.inf

    def solve(self, b: Array) -> Array:
        x = np.empty(b.size)
        ichol.forward(self.lower, self.inverse, b, x)
        x /= self.inverse
        ichol.backward(self.lower, self.inverse, x)
        return x


class IncompleteCholesky(Reused):
    name = "ichol"

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        if 6 * matrix.nnz + 12 * diagonal.size > self.max_memory:
            return None
        lower, scale = strictly_lower(matrix), 1 / np.sqrt(diagonal)
        lower.data *= scale[lower.indices]
        lower.data *= np.repeat(scale, np.diff(lower.indptr))
        factor = Factor(lower, 0.0)
        cost = OVERHEAD + factor.cost
        if not factor.sound:
            # Bisect for the least sound shift, from one that makes A diagonally dominant.
            sizes = abs(lower)
            low, high = LEAST_SHIFT, 1 + 2 * (sizes.sum(axis=0) + sizes.sum(axis=1)).max()
            while high > BRACKET * low:
                middle = math.sqrt(low * high)
                trial = Factor(lower, middle)
                cost += trial.cost
                if trial.sound:
                    high, factor = middle, trial
                else:
                    low = middle
            if not factor.sound:
                factor = Factor(lower, high)

        def apply(v: Array) -> Array:
            x = factor.solve(scale * v)
            x *= scale
            return x

        return apply, cost
