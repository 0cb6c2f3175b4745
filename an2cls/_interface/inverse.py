"""`result.hess_inv`: what a run has learnt of the inverse Hessian."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu

from .._base.arguments import FLOAT
from .._checkpoint.state import State
from ..kernels.jit import Array


class InverseHessian(LinearOperator):
    """An estimate of the inverse Hessian, as a LinearOperator. It is the type of `result.hess_inv`.

    It is the first of these that is available:

    1. the inverse of the last matrix that `hess` gave;
    2. the inverse of the Hessian that the convergence test measured, if the message of the result
       says that the curvature was measured in every direction;
    3. the L-BFGS approximation from the last steps of the run;
    4. the identity.

    Only the first two are accurate enough for standard errors. `todense` returns the estimate as an
    array. The object holds none of your functions, so it can be pickled.
    """

    __module__ = "an2cls"  # pickles name the public place, so that this file may move

    def __init__(self, state: State, matrix: Any = None, size: int | None = None):
        self._state, self._matrix = state, matrix
        super().__init__(FLOAT, (size or state.x.size,) * 2)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._state, self._matrix)

    def todense(self) -> Array:
        """Return the estimate as an n-by-n array."""
        return self._matmat(np.eye(self.shape[0]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Let `numpy.diag(result.hess_inv)` work, as it does after BFGS."""
        return np.asarray(self.todense(), dtype)

    def _adjoint(self) -> "InverseHessian":
        return self

    _transpose = _adjoint

    def _matmat(self, columns: Array) -> Array:
        if self._matrix is not None:
            return self._solve(np.asarray(columns, float))
        entries = self._state._entries
        if (factor := entries.get("run.inverse_factor")) is not None:
            return factor.T @ (factor @ np.asarray(columns, float))
        s, y = entries.get("preconditioner.pairs", ((), ()))
        is_scaled = entries.get("preconditioner.is_scaled")
        first = entries["preconditioner.diagonal"] if is_scaled else np.ones(self.shape[0])
        return _two_loops(np.asarray(s, float), np.asarray(y, float), first, columns)

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        try:
            return splu(sp.csc_array(self._matrix)).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError("hess_inv does not exist: hess is singular") from error


def _two_loops(s: Array, y: Array, diagonal: Array, columns: Array) -> Array:
    """Apply the BFGS inverse of these pairs, on a multiple of `diagonal` that suits the newest."""
    q = np.array(columns, float)
    if not len(s):
        return q
    curvatures, weights = np.einsum("ij,ij->i", s, y), np.empty((len(s), q.shape[1]))
    for i in reversed(range(len(s))):
        weights[i] = s[i] @ q / curvatures[i]
        q -= np.outer(y[i], weights[i])
    q *= (diagonal * (curvatures[-1] / (y[-1] @ (diagonal * y[-1]))))[:, None]
    for i in range(len(s)):
        q += np.outer(s[i], weights[i] - y[i] @ q / curvatures[i])
    return q
