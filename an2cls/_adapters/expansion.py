"""What the adapters share: `fun`, `jac` and `hessp` from an expansion of f around a point."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import real_array
from ..kernels.jit import Array

Args = tuple[Any, ...]
SINGLE = 4  # bytes


def checked_function(f: Any) -> Callable[..., Any]:
    if not callable(f):
        raise TypeError(f"f must be a function, not {type(f).__name__}")
    return f


def precision(sizes: Iterable[int]) -> type:
    """Return the type to report, given the bytes per real number along a computation."""
    least = min(sizes)
    if least < SINGLE:
        raise TypeError("f computes in half precision, which is too coarse; use float32 or float64")
    return np.float32 if least == SINGLE else np.float64


def check_scalar(shape: tuple[int, ...], is_complex: bool) -> None:
    if is_complex:
        raise TypeError("f must return a real scalar, not a complex one")
    if any(length != 1 for length in shape):
        raise ValueError(f"f must return a scalar, not shape {tuple(shape)}")


class Expansion(NamedTuple):
    """f around one point. The derivatives are worked out when they are first asked for."""

    x: Array
    args: Args
    value: Any  # a NumPy scalar, whose type the derivatives share
    gradient: Callable[[], Any]
    product: Callable[[Array], Any]

    def is_at(self, x: Any, args: Args) -> bool:
        same_args = len(args) == len(self.args) and all(map(operator.is_, args, self.args))
        return same_args and np.array_equal(x, self.x)


class Adapter:
    """Keeps two expansions, so that a rejected trial point does not evict the iterate.

    Only the first `jac` after `fun`, and `hessp`, reuse work. Every other call starts afresh, so
    that a new solve sees data that were changed in place.
    """

    def __init__(self, expand: Callable[[Array, Args], Expansion]):
        self._expand = expand
        self._latest: Expansion | None = None
        self._linearised: Expansion | None = None
        self._gradient_due = False

    def keywords(self) -> dict[str, Callable[..., Any]]:
        return {"fun": self.fun, "jac": self.jac, "hessp": self.hessp}

    def _afresh(self, x: Any, args: Args) -> Expansion:
        self._latest, kept = None, self._linearised
        if kept and np.array_equal(x, kept.x):
            self._linearised = kept = None
        self._latest = here = self._expand(real_array(x, "x").copy(), args)
        return here

    def fun(self, x: Any, *args: Any) -> Any:
        self._gradient_due = True
        return self._afresh(x, args).value

    def jac(self, x: Any, *args: Any) -> Any:
        here, due, self._gradient_due = self._latest, self._gradient_due, False
        if not (due and here and here.is_at(x, args)):
            here = self._afresh(x, args)
        return np.array(here.gradient(), here.value.dtype)

    def hessp(self, x: Any, v: Any, *args: Any) -> Any:
        here = self._linearised
        if not (here and here.is_at(x, args)):
            self._linearised, here = None, self._latest
            if not (here and here.is_at(x, args)):
                here = self._afresh(x, args)
            self._linearised = here
        v = real_array(v, "v")
        if v.size != here.x.size:
            raise ValueError(f"v has shape {v.shape}, but x has shape {here.x.shape}")
        return np.array(here.product(v.reshape(here.x.shape)), here.value.dtype)
