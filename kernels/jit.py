"""The compiler settings that every kernel shares."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from . import cache

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
TINY = 1e-280  # small, with room below it for a rounding error
INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, without the GIL, and cache the result."""
    if INTERPRETED:
        return cast(Function, _interpreted(function))
    # Without Numba's runtime, a kernel that allocates does not compile, and taking a row of an
    # array costs no reference count.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    options.update(no_cfunc_wrapper=True)
    compiled = numba.njit(**options)(function)
    cache.attach(compiled, function)
    return cast(Function, compiled)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the arithmetic of compiled code, in which 1/0 and overflow neither raise nor warn."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _plain(function(*(np.float64(a) if type(a) is float else a for a in arguments)))

    return run


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def entry(function: Function, *examples: Any) -> Function:
    """Return a kernel without Numba's dispatch on types, which then are not checked at all."""
    if INTERPRETED:
        return function
    return function.compile(tuple(map(numba.typeof, examples)))  # type: ignore[attr-defined]


@intrinsic
def _plus(context: Any, total: Any, term: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc",))

    return numba.float64(numba.float64, numba.float64), emit


# total + term, in a sum that may be split into SIMD lanes. `fastmath` on a whole kernel would
# also let the terms be rewritten, differently in freshly compiled and in cached code.
plus = cast(Callable[[float, float], float], operator.add if INTERPRETED else _plus)
