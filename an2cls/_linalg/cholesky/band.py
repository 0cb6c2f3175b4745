"""The factor of a band matrix, in the order given."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...kernels import banded
from ...kernels.jit import Array

# Up to this many off-diagonals, plain loops are faster than LAPACK, which calls the BLAS for each
# column. The crossover is an estimate.
MAX_WIDTH_FOR_LOOPS = 12


class Banded:
    """A `Cholesky` with `width` diagonals on each side. It allocates when it first factors."""

    name = "banded"

    def __init__(self, indptr: Array, indices: Array, width: int):
        self._pattern, self._width = (indptr, indices), width
        self._n = n = len(indptr) - 1
        self.entries = (n - width) * (width + 1) + width * (width + 1) // 2
        self.flops = (n - width + (width + 0.5) * width / (3 * width + 3)) * (width + 1.0) ** 2
        self._rows = n + width if width <= MAX_WIDTH_FOR_LOOPS else n
        self.nbytes = 8 * self._rows * (width + 1) + indptr.nbytes + indices.nbytes

    @cached_property
    def _band(self) -> Array:
        return np.empty((self._rows, self._width + 1))

    def factor(self, data: Array, shift: float) -> bool:
        band = self._band
        band.fill(0.0)
        data = data if data.flags.carray else data.copy()
        banded.load(*self._pattern, data, float(shift), band[: self._n])
        if self._width <= MAX_WIDTH_FOR_LOOPS:
            return banded.factor(band, self._n)
        _, info = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        return info == 0 and bool(np.isfinite(band[:, 0]).all())

    def solve(self, b: Array) -> Array:
        if self._width > MAX_WIDTH_FOR_LOOPS:
            return lapack.dpbtrs(self._band.T, b, lower=True)[0]
        x = np.empty(self._rows)
        x[: self._n], x[self._n :] = b, 0.0
        banded.solve(self._band, self._n, x)
        return x[: self._n]
