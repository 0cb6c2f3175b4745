"""Dense Jacobians, by the singular value decomposition, which does not square their condition."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack
from scipy.linalg.blas import dnrm2

from ...kernels.jit import EPS, Array

LENGTH_SLACK = 1.1  # a step may be this much longer than asked for, as in MINPACK
LEAST_FIRST_SHIFT = 1e-12  # beside columns of norm one, it is as good as none
MOST_ITERATIONS = 30  # of Newton's method for the shift; it converges monotonically, in about five
ERROR_MARGIN = 2  # a singular value is null unless it exceeds the error of J by this factor


class Decomposition(NamedTuple):
    """J = U diag(values) V⁻¹ on some columns, with ‖DVt‖ = ‖t‖. Null directions are left out."""

    U: Array
    values: Array
    V: Array  # it has a row for every parameter
    null: Array  # the other columns of V, as far as a thin decomposition has them


def decompose(J: Array, scale: Array, errors: Array, free: Array | None) -> Decomposition:
    """`errors` has the norm of the error in each column of J."""
    scaled, errors = J / scale, errors / scale
    if free is not None:
        scaled, errors = scaled[:, free], errors[free]
    if not scaled.size:
        return Decomposition(scaled, np.zeros(0), *np.zeros((2, scale.size, 0)))
    U, values, Vt, info = lapack.dgesdd(scaled, full_matrices=0)
    if info:  # the QR iteration is slower, and fails on other matrices if at all
        U, values, Vt = scipy.linalg.svd(scaled, full_matrices=False, lapack_driver="gesvd")
    rounding = EPS * math.sqrt(max(scaled.shape)) * values[0]
    if free is None:
        V = (Vt / scale).T
    else:
        V = np.zeros((scale.size, values.size))
        V[free] = (Vt / scale[free]).T
    if values[-1] > ERROR_MARGIN * (rounding + dnrm2(errors)):  # no direction has a larger error
        return Decomposition(U, values, V, V[:, :0])
    kept = values > ERROR_MARGIN * (rounding + np.sqrt((Vt * Vt) @ (errors * errors)))
    return Decomposition(U[:, kept], values[kept], V[:, kept], V[:, ~kept])


class DenseSystem:
    """A `System`. With a `second_order` term S, steps are for JᵀJ + S wherever that is definite."""

    is_direct = True

    def __init__(self, J: Array, scale: Array, errors: Array, second_order: Array | None):
        self._J, self._scale, self._errors, self._second_order = J, scale, errors, second_order
        self._known: dict[bytes | None, Decomposition] = {}
        self._used: Array | None = None  # that term, if the last step could use it

    def _on(self, free: Array | None) -> Decomposition:
        key = None if free is None else free.tobytes()
        if key not in self._known:
            if len(self._known) > 1:  # the first is the one that serves again
                self._known.popitem()
            self._known[key] = decompose(self._J, self._scale, self._errors, free)
        return self._known[key]

    def step(self, b: Array, shift: float, free: Array | None) -> Array:
        U, values, V, _ = self._on(free)
        slopes, diagonal = values * (b @ U), values * values + shift
        self._used = None
        if self._second_order is not None and values.size:
            # In this basis the matrix is graded, which Cholesky's accuracy does not suffer from.
            matrix = V.T @ self._second_order @ V + np.diag(diagonal)
            _, t, info = lapack.dposv(matrix, slopes)
            if not info:
                self._used = self._second_order
                return V @ -t
        return V @ (slopes / -diagonal)

    def second_order_term(self, s: Array) -> float:
        return 0.0 if self._used is None else float(s @ self._used @ s)

    def undamped_step(self, b: Array, free: Array | None) -> tuple[Array, bool]:
        U, values, V, _ = self._on(free)
        columns = len(V) if free is None else np.count_nonzero(free)
        return V @ (b @ U / -values), values.size == columns

    def solve(self, v: Array, shift: float, free: Array | None) -> Array:
        _, values, V, null = self._on(free)
        return V @ (v @ V / (values * values + shift)) + null @ (v @ null)

    def first_shift(self, length: float, b: Array, free: Array | None) -> float:
        return max(self.shift_for(length, b, 0.0, free), LEAST_FIRST_SHIFT)

    def shift_for(self, length: float, b: Array, shift: float, free: Array | None) -> float:
        """Apply Newton's method to 1/‖Ds‖, which is nearly linear in the shift (Moré, 1978)."""
        U, values, _, _ = self._on(free)
        slopes, squares = values * (b @ U) / length, values * values
        for _ in range(MOST_ITERATIONS):
            t = slopes / (squares + shift)
            if not (length_ratio := math.sqrt(t @ t)) > LENGTH_SLACK:
                break
            t /= length_ratio
            shift += (length_ratio - 1) / float(t @ (t / (squares + shift)))
        return shift
