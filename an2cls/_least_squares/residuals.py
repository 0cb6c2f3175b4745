"""Calls the user's residuals and Jacobian: it checks them, and shares no buffer with them."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from .._base.arguments import FLOAT, real_array
from ..kernels.jit import EPS, Array

Function = Callable[[Array], Any]
Mapper = Callable[[Function, Iterable[Array]], Iterable[Any]]  # `map`, or one that is parallel


class Residuals:
    def __init__(self, fun: Function, mapper: Mapper = map):
        self._fun, self._map = fun, mapper
        self.size = 0  # their number, from the first call
        self.eps = EPS  # the precision of their type
        # A search ends on its last point or the one before, where a Jacobian is wanted next.
        self._recent: deque[tuple[bytes, Array]] = deque(maxlen=2)

    def at(self, x: Array) -> Array:
        key = x.tobytes()
        for known, r in self._recent:
            if known == key:
                return r
        r = self._checked(self._fun(x.copy()))
        self._recent.append((key, r))
        return r

    def at_each(self, points: Iterable[Array]) -> Iterable[Array]:
        """The points are handed over, and must not be used again."""
        return map(self._checked, self._map(self._fun, points))

    def imaginary_at_each(self, points: Iterable[Array]) -> Iterable[Array]:
        for value in self._map(self._fun, points):
            if not np.iscomplexobj(value):
                raise TypeError("jac='cs' needs fun to return complex values at a complex x")
            yield self._checked(np.imag(value))

    def _checked(self, value: Any) -> Array:
        if type(value) is np.ndarray and value.dtype is FLOAT and value.shape == (self.size or -1,):
            return value.copy()
        r = np.array(real_array(value, "what fun returns"), ndmin=1)
        if r.ndim > 1 or not r.size:
            raise ValueError(f"fun must return a vector of residuals, not shape {r.shape}")
        if self.size not in (0, r.size):
            raise ValueError(f"fun returned {r.size} residuals, after {self.size} at x0")
        if (dtype := np.asarray(value).dtype).kind == "f":
            self.eps = max(float(np.finfo(dtype).eps), EPS)
        self.size = r.size
        return r


def checked_jacobian(value: Any, shape: tuple[int, int]) -> Any:
    """Return an array or a canonical CSR array of our own, or else a LinearOperator."""
    if sp.issparse(value):
        if value.dtype.kind not in "biuf":
            raise TypeError(f"what jac returns must be real numbers, not {value.dtype}")
        jacobian = sp.csr_array(value, dtype=float, copy=True)
        jacobian.sum_duplicates()
    elif hasattr(value, "matvec"):
        jacobian = aslinearoperator(value)
    else:
        jacobian = np.array(real_array(value, "what jac returns"), ndmin=2)
        if jacobian.shape == shape[::-1] and shape[1] == 1:
            jacobian = jacobian.T  # a vector, for one parameter
    if jacobian.shape != shape:
        raise ValueError(
            f"jac returned shape {jacobian.shape}, but {shape[0]} residuals and {shape[1]} "
            f"parameters need shape {shape}"
        )
    return jacobian
