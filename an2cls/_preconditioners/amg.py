"""M="amg": one V-cycle of classical algebraic multigrid, on PyAMG's coarsening.

With a forward Gauss-Seidel sweep going down and a backward one coming up, a level applies
(D + L)⁻ᵀ D (D + L)⁻¹ plus a congruence of the next level's operator. That is positive definite
whenever D is positive, even if the level's matrix D + L + Lᵀ is indefinite.
"""

import math
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._base.extras import require
from .._linalg.operators import Apply
from .._problem.problem import Problem
from ..kernels import ichol
from ..kernels.jit import Array
from .entries import Reused, arrays, inner, noise, positive_diagonal, private_copy, strictly_lower

COARSEST = 40  # the order from which a level is solved by its eigenvalues
STRENGTH = 0.25  # a strong coupling is negative, and at least this share of its row's largest
MAX_COMPLEXITY = 8  # entries on all levels, over those of H
BYTES_PER_ENTRY = 16  # of a level, with its interpolation
LIFT = 1 + 1e-12  # keeps a singular H's coarse levels clear of rounding errors
NULL = 1e-12  # an eigenvalue of the scaled coarsest level below this counts as zero
DENSE_ROW = 50, 10  # a row with more strong couplings than a + b·mean is kept on the next level
LEAST_CUT = 0.9  # a level must leave the next one at most this share of its unknowns
COST = 30.0  # of a build, in preconditioned products


class Level:
    """A matrix with a positive diagonal, on which Gauss-Seidel sweeps stay bounded."""

    def __init__(self, matrix: sp.csr_array, diagonal: Array):
        self.lower = strictly_lower(matrix)
        self.upper, self._arrays = self.lower.T, arrays(self.lower)
        self.diagonal, self.inverse = diagonal, 1 / diagonal
        if self._shows_negative_curvature():
            # Reflect each row's lack of diagonal dominance, which turns -Δ - c into -Δ + c.
            sizes = abs(self.lower)
            others = sizes.sum(axis=0) + sizes.sum(axis=1)
            self.diagonal = np.maximum(diagonal, LIFT * others + (others - diagonal))
            self.inverse = 1 / self.diagonal

    def _shows_negative_curvature(self) -> bool:
        """Sweep on Az = 0, which lowers zᵀAz, and see whether that falls below zero."""
        z = noise(self.diagonal.size) * np.sqrt(self.inverse)
        with np.errstate(all="ignore"):
            for _ in range(2):
                z = self.backward(self.lower @ self.forward(self.upper @ z))
            return not 0 <= inner(z, self.diagonal * z + 2 * (self.lower @ z)) < math.inf

    def matrix(self) -> sp.csr_array:
        return self.lower + sp.diags_array(self.diagonal, format="csr") + self.upper

    def forward(self, b: Array) -> Array:
        x = np.empty(b.size)
        ichol.forward(self._arrays, self.inverse, b, x)
        return x

    def backward(self, x: Array) -> Array:
        ichol.backward(self._arrays, self.inverse, x)
        return x

    def smooth(self, b: Array) -> Array:
        return self.backward(self.diagonal * self.forward(b))

    def cycle(self, up: sp.csr_array, down: sp.csc_array, coarse: Apply, b: Array) -> Array:
        x = self.forward(b)
        x -= up @ coarse(down @ (self.upper @ x))  # the residual of the sweep is -Lᵀx
        x = self.lower @ x
        return self.backward(np.subtract(b, x, out=x))


def _absolute_inverse(matrix: sp.csr_array, diagonal: Array) -> Apply:
    scale = 1 / np.sqrt(diagonal)[:, None]
    values, vectors = np.linalg.eigh(scale * matrix.toarray() * scale.T)
    half = scale * vectors / np.sqrt(np.where(abs(values) > NULL, abs(values), 1.0))
    return lambda b: half @ (b @ half)


class Multigrid(Reused):
    name = "amg"

    def __init__(self, problem: Problem, max_memory: float):
        super().__init__(problem, max_memory)
        self._pyamg = require("pyamg", "amg")

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        size = matrix.nnz + diagonal.size
        room = min(self.max_memory / BYTES_PER_ENTRY, MAX_COMPLEXITY * size, 2**31 - 1) - size
        if room < 0:
            return None
        stages, diagonal = [], LIFT * diagonal
        while diagonal.size > COARSEST:
            level = Level(matrix, diagonal)
            apply: Apply = level.smooth
            matrix = level.matrix()
            up = self._interpolation(matrix)
            if up is None:
                break
            matrix = private_copy(up.T.tocsr() @ (matrix @ up))
            room -= matrix.nnz
            if room < 0:
                break
            stages.append(partial(level.cycle, up, up.T))
            diagonal = positive_diagonal(matrix)
        else:
            apply = _absolute_inverse(matrix, diagonal)
        for stage in reversed(stages):
            apply = partial(stage, apply)
        return apply, COST

    def _interpolation(self, matrix: sp.csr_array) -> sp.csr_array | None:
        """Return the map from a coarser level, or None if there is no useful one."""
        pyamg, matrix = self._pyamg, sp.csr_matrix(matrix)  # PyAMG 5.2 takes no sparse array
        strong = pyamg.strength.classical_strength_of_connection(matrix, STRENGTH, norm="min")
        coarse = pyamg.classical.split.RS(strong)
        counts = np.diff(strong.indptr)
        coarse[counts > DENSE_ROW[0] + DENSE_ROW[1] * counts.mean()] = (
            1  # or a dense row fills the next level
        )
        if not 0 < coarse.sum() < LEAST_CUT * coarse.size:
            return None
        up = pyamg.classical.interpolate.direct_interpolation(matrix, strong, coarse)
        return sp.csr_array(up) if np.isfinite(up.data).all() else None
