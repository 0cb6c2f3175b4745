"""The functions under test."""

from typing import Any

import numpy as np

from .._base.arguments import as_vector, real_array, value_and_gradient
from .._linalg.operators import Operator, as_operator, is_operator
from .._linalg.space import Space
from ..kernels.jit import EPS, Array


class CheckedFunctions:
    """The user's functions on flat vectors, and the precision of what they have returned."""

    def __init__(self, fun: Any, jac: Any, x0: Array, args: tuple[Any, ...]):
        if not callable(fun):
            raise TypeError("fun must be a function")
        if not (callable(jac) or jac is True):
            raise TypeError(f"jac must be a function or True, not {jac!r}")
        self._fun, self._jac, self._args, self._shape = fun, jac, args, x0.shape
        self.x, self.space, self.eps = x0.reshape(-1), Space(x0.size), EPS
        self.f, self.g = self.value(self.x), self.gradient(self.x)

    def _shaped(self, x: Array) -> Array:
        return x.reshape(self._shape).copy()

    def _record_precision(self, value: Any) -> Any:
        dtype = getattr(value, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(dtype).eps))
        return value

    def _value_and_gradient(self, x: Array) -> Any:
        return value_and_gradient(self._fun(self._shaped(x), *self._args))

    def value(self, x: Array) -> Array:
        f = (
            self._value_and_gradient(x)[0]
            if self._jac is True
            else self._fun(self._shaped(x), *self._args)
        )
        f = real_array(self._record_precision(f), "what fun returns")
        if f.size != 1:
            raise ValueError(f"fun must return a scalar, not shape {f.shape}")
        return f.flatten()

    def gradient(self, x: Array) -> Array:
        paired = self._jac is True
        g = self._value_and_gradient(x)[1] if paired else self._jac(self._shaped(x), *self._args)
        return as_vector(self._record_precision(g), self._shape, "fun" if paired else "jac").copy()

    def hessian(self, hess: Any, hessp: Any) -> Operator | None:
        def product(v: Array) -> Array:
            w = hessp(self._shaped(self.x), self._shaped(v), *self._args)
            return as_vector(self._record_precision(w), self._shape, "hessp")

        if hess is not None:
            value = hess if is_operator(hess) else hess(self._shaped(self.x), *self._args)
            return as_operator(self._record_precision(value), self.space, "hess")
        if hessp is not None and not callable(hessp):
            raise TypeError("hessp must be a function")
        return None if hessp is None else Operator(product)

    def preconditioner(self, M: Any) -> Any:
        if M is None or M is False or isinstance(M, str):
            return None
        return M if is_operator(M) else M(self._shaped(self.x))
