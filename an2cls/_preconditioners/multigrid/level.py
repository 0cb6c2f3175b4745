"""The levels of a V-cycle. Each works in the variables in which its matrix has a unit diagonal.

That bounds the entries, so that they can be stored in single precision whatever the units of x.
"""

import math

import numpy as np
import scipy.sparse as sp

from ..._linalg.operators import Apply
from ..._linalg.space import Space
from ...kernels import multigrid as kernels
from ...kernels import triangular
from ...kernels.jit import Array
from ..matrices import (
    arrays,
    by_rows,
    fixed_random_vector,
    inner,
    scaled,
    times,
    triangle,
    with_diagonal,
    with_entries,
)
from .slabs import phases_of

# The type of the stored entries. Vectors, sums and the Galerkin products stay in float64. The cycle
# is then the exact one of slightly different matrices, and so still symmetric positive definite.
STORED = np.float32
# Both are some thousand times ε, which is above the rounding errors of the Galerkin products.
DIAGONAL_INFLATION = 1 + 1e-12  # keeps the coarse levels of a singular H positive definite
ZERO_EIGENVALUE = 1e-12  # of the coarsest level, scaled to a unit diagonal


class Smoother:
    """Gives a matrix a positive diagonal on which its `sweeps` stay bounded."""

    def __init__(self, space: Space, matrix: sp.csr_array, diagonal: Array):
        self._space = space
        self._prepare(matrix, DIAGONAL_INFLATION * diagonal)
        if self._shows_negative_curvature():
            # Reflect each row's lack of diagonal dominance, which turns -Δ - c into -Δ + c.
            sizes = with_diagonal(space, with_entries(matrix, abs(matrix.data)), 0 * diagonal)
            sums = times(space, sizes, np.ones(diagonal.size))
            reflected = DIAGONAL_INFLATION * sums + (sums - self.diagonal)
            self._prepare(matrix, np.maximum(self.diagonal, reflected))

    def _prepare(self, matrix: sp.csr_array, diagonal: Array) -> None:
        self.diagonal, self.scale = diagonal, 1 / np.sqrt(diagonal)
        self.matrix = with_diagonal(self._space, matrix, diagonal)
        self.sweeps = Sweeps(self._space, self.matrix, self.scale)

    def _shows_negative_curvature(self) -> bool:
        """Sweep on Az = 0, which lowers zᵀAz, and see whether that falls below zero."""
        z = fixed_random_vector(self.scale.size)
        with np.errstate(all="ignore"):
            for _ in range(4):  # enough to damp the rough components, whose curvature is largest
                self.sweeps.backward(np.zeros(z.size), z)
            z *= self.scale
            return not 0 <= inner(z, times(self._space, self.matrix, z)) < math.inf


class Sweeps:
    """Gauss-Seidel on diag(scale) A diag(scale), with the even slabs of rows before the odd."""

    def __init__(self, space: Space, matrix: sp.csr_array, scale: Array):
        def part(lo: int, hi: int, phase: int) -> tuple[int, triangular.Rows]:
            return lo, triangle(matrix, scale, (lo, hi), STORED, is_last=phase == 1)

        self._map = space.map
        self._phases = [space.map(part, slabs, k) for k, slabs in enumerate(phases_of(matrix))]
        self.nbytes = sum(a.nbytes for parts in self._phases for _, rows in parts for a in rows)

    def forward(self, b: Array, x: Array, residual: Array) -> None:
        for parts in self._phases:
            self._map(triangular.presmooth, parts, b, x, residual)

    def backward(self, b: Array, x: Array) -> None:
        for parts in reversed(self._phases):
            self._map(triangular.postsmooth, parts, b, x)


class Transfer:
    """Moves vectors between a level and the next coarser one."""

    def __init__(self, space: Space, restrictor: sp.csr_array, fine: Array, coarse: Array):
        """`fine` and `coarse` are the scales of the two levels."""
        self._space, self._matrix = space, scaled(space, restrictor, coarse, 1 / fine, STORED)
        self._phases = phases_of(restrictor)

    def restrict(self, fine: Array) -> Array:
        coarse = np.empty(self._matrix.shape[0])
        by_rows(self._space, kernels.restrict, self._matrix, fine, coarse)
        return coarse

    def prolong(self, coarse: Array, fine: Array) -> None:
        for slabs in self._phases:
            self._space.map(kernels.prolong, slabs, arrays(self._matrix), coarse, fine)


def v_cycle(sweeps: Sweeps, transfer: Transfer | None, coarse: Apply, size: int) -> Apply:
    """Return the cycle that smooths, and corrects by `coarse`. It overwrites its argument."""
    residual = np.empty(size)

    def cycle(b: Array) -> Array:
        x = np.empty(size)
        sweeps.forward(b, x, residual)
        if transfer:
            transfer.prolong(coarse(transfer.restrict(residual)), x)
        sweeps.backward(b, x)
        return x

    return cycle


def definite_inverse(matrix: Array) -> Apply:
    """Return A⁻¹ for the coarsest level, after a shift that reflects its lowest eigenvalue.

    |A|⁻¹ would magnify the modes at which an indefinite A changes sign, and those gain nothing.
    """
    values, vectors = np.linalg.eigh(matrix)
    values = values - 2 * min(values[0], 0.0)
    half = vectors / np.sqrt(np.where(values > ZERO_EIGENVALUE, values, 1.0))
    return lambda b: half @ (b @ half)
