"""The matrices A + shift·B that exact steps factorise, dense or sparse.

Without a preconditioner, A = H and B = I. With M = CCᵀ, a dense pencil has A = CᵀHC and B = I.
A sparse one has A = MHM and B = M, which needs neither the inverse of M nor its factor.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy.linalg import lapack

from .._base.status import Halt, Status
from .._linalg.spectrum import eigenpairs
from ..kernels.jit import EPS, TINY, Array

if TYPE_CHECKING:
    from .._linalg.cholesky.choice import Cholesky

Map = Callable[[Array], Array]
# The relative accuracy of an eigenvalue whose vector is wanted. Heuristic: inverse iteration at
# such a shift separates all but nearly equal eigenvalues, and it is still above rounding errors.
EIGENVECTOR_TOLERANCE = 1e-11
# Lanczos on the inverse, which is scaled to about one, ends at a new vector this short.
# Cancellation has then taken more than half of its digits.
BREAKDOWN_NORM = 1e-9


class Pencil(Protocol):
    def factor(self, shift: float) -> bool:
        """Factorise A + shift·B, and return whether it is positive definite."""

    def solve(self, b: Array) -> Array: ...

    def metric(self, v: Array) -> Array:
        """Return B v."""

    def rounding(self) -> float:
        """Return the size below which an eigenvalue may be rounding error."""

    def lowest(self, above: float, tolerance: float) -> tuple[float, Array | None]:
        """Return λmin ≤ `above`, too low by at most a relative `tolerance`.

        With a tolerance of zero, return its eigenvector too, of unit length in the norm of B.
        """


class DensePencil:
    def __init__(self, matrix: Array):
        self._matrix = matrix if matrix.flags.f_contiguous else matrix.T  # it is symmetric
        self._factor = np.empty(matrix.shape, order="F")
        self._diagonal = self._factor.reshape(-1, order="F")[:: len(matrix) + 1]

    def factor(self, shift: float) -> bool:
        if not shift < math.inf:
            return False
        self._factor[:] = self._matrix
        self._diagonal += shift
        return bool(lapack.dpotrf(self._factor, lower=1, clean=0, overwrite_a=1)[1] == 0)

    def solve(self, b: Array) -> Array:
        return lapack.dpotrs(self._factor, b, lower=1)[0]

    def metric(self, v: Array) -> Array:
        return v

    def rounding(self) -> float:
        return max(8 * EPS * lapack.dlange("1", self._matrix), TINY)

    def lowest(self, above: float, tolerance: float) -> tuple[float, Array | None]:
        self._factor[:] = self._matrix
        work = 64 * len(self._matrix)  # accuracy for the blocked reduction
        options = {"range": "I", "il": 1, "iu": 1, "lower": 1, "lwork": work, "overwrite_a": 1}
        values, vectors, found, _, info = lapack.dsyevr(self._factor, **options)
        if info or not found:  # QR iteration is slower, and fails on other matrices if at all
            values, vectors, info = lapack.dsyev(self._matrix, lower=1)
        if info:
            raise Halt(Status.BAD_HESSIAN, "LAPACK found no smallest eigenvalue of the Hessian.")
        return float(values[0]), vectors[:, 0].copy()


class SparsePencil:
    def __init__(self, cholesky: "Cholesky", matrix: Any, metric: Any = None):
        """`matrix` and `metric` are CSR arrays with the pattern that `cholesky` analysed."""
        self._cholesky, self._matrix, self._metric = cholesky, matrix, metric

    def solve(self, b: Array) -> Array:
        return self._cholesky.solve(b)

    def factor(self, shift: float) -> bool:
        if not shift < math.inf:
            return False
        if self._metric is None:
            return self._cholesky.factor(self._matrix.data, shift)
        return self._cholesky.factor(self._matrix.data + shift * self._metric.data, 0.0)

    def metric(self, v: Array) -> Array:
        return v if self._metric is None else self._metric @ v

    def _size(self) -> float:
        """Return the order of magnitude of the largest eigenvalue."""
        if self._metric is None:
            return float(abs(self._matrix.data).max(initial=TINY))
        scale, a = self._metric.diagonal() ** -0.5, self._matrix
        return float(abs(a.data * scale[a.indices] * scale.repeat(np.diff(a.indptr))).max() + TINY)

    def rounding(self) -> float:
        return 32 * EPS * self._size()

    def lowest(self, above: float, tolerance: float) -> tuple[float, Array | None]:
        """Narrow a bracket: a factorisation proves a lower bound, and Lanczos on its inverse
        proposes the next one."""
        size = self._size()
        rounding, high = 8 * EPS * size, above
        low = min(2 * above, -size) if above <= 0 else -rounding
        while not self.factor(-low) and low > -math.inf:
            high, low = low, 4 * low
        if low == -math.inf:
            raise Halt(Status.BAD_HESSIAN, "No shift makes the Hessian positive definite.")
        u = np.random.default_rng(0).standard_normal(self._matrix.shape[0])
        for _ in range(100):
            distance, error, u = self._nearest(u)
            high = min(high, low + distance)
            accuracy = max(rounding, (tolerance or EIGENVECTOR_TOLERANCE) * abs(high))
            if not high - low > accuracy:
                break
            gap = max(min(error, math.sqrt((high - low) * max(abs(high), rounding))), accuracy / 2)
            gap = min(gap, (high - low) / 2)
            while not self.factor(gap - high):
                high -= gap
                gap = (
                    min(8 * gap, (high - low) / 2)
                    if high - low > accuracy
                    else high - low + rounding
                )
            low = high - gap
            if tolerance and gap <= accuracy:
                return low, None
        return low, u

    def _nearest(self, start: Array, steps: int = 6) -> tuple[float, float, Array]:
        """Return the distance from the shift up to the nearest Ritz value, its likely error,
        and its vector."""
        steps = min(steps, start.size)
        basis, (diag, off) = np.empty((steps, start.size)), np.zeros((2, steps))
        w, unit = start, 0.0
        for k in range(steps + 1):
            weighted = self.metric(w)
            norm = math.sqrt(max(float(w @ weighted), 0.0))
            if k == steps or (k and norm < BREAKDOWN_NORM):
                break
            basis[k] = w / norm
            w = self.solve(weighted / norm)
            unit = unit or float(abs(w).max() / abs(basis[0]).max())
            w /= unit
            parts = basis[: k + 1] @ self.metric(w)
            w -= parts @ basis[: k + 1]
            diag[k], off[k - 1] = parts[k], parts[k - 1]  # the last `off` is not read
        if not (spectrum := eigenpairs(diag[:k], off)):
            raise Halt(Status.BAD_HESSIAN, "The Hessian's smallest eigenvalue could not be found.")
        value, y = spectrum[0][-1], spectrum[1][-1]
        distance, residual = float(1 / (value * unit)), norm * abs(y[-1])
        return distance, distance * float(residual / (value + residual)), y @ basis[:k]
