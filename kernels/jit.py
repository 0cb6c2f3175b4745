"""The compiler settings that every kernel shares.

Numba's private features are used here for speed alone, and each has a fallback to public ones.
"""

import contextlib
import functools
import inspect
import operator
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from . import cache

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
# A floor for positive quantities. EPS * TINY is still a normal number, and 1 / TINY is finite.
TINY = 1e-280
# Under NUMBA_DISABLE_JIT=1, Numba returns a function unchanged.
INTERPRETED = inspect.isfunction(numba.njit(lambda: None))

PUBLIC_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
PRIVATE_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # Without Numba's runtime, a slice of an array costs no reference count.
    "no_cfunc_wrapper": True,  # No kernel is called from C, so that wrapper need not be compiled.
}

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, without the GIL, and cache the result."""
    if INTERPRETED:
        return cast(Function, _interpreted(function))
    try:
        dispatcher = numba.njit(**PUBLIC_OPTIONS, **_supported_private_options())(function)
        _retry_with_public_options(dispatcher, function)
    except Exception:
        dispatcher = numba.njit(**PUBLIC_OPTIONS)(function)
    cache.attach(dispatcher, function)
    return cast(Function, dispatcher)


def _supported_private_options() -> dict[str, Any]:
    """Leave out the options that this Numba lacks, which it would reject only on compiling."""
    from numba.core.cpu import CPUTargetOptions

    return {name: v for name, v in PRIVATE_OPTIONS.items() if hasattr(CPUTargetOptions, name)}


def _retry_with_public_options(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Make the dispatcher compile again without the private options if it fails with them.

    The retry warns, because a kernel that allocates memory needs it too. The test suite turns
    warnings into errors, and so rejects such a kernel.
    """
    compile_signature = dispatcher.compile

    def compile_or_retry(*arguments: Any, **keywords: Any) -> Any:
        try:
            return compile_signature(*arguments, **keywords)
        except Exception:
            message = "an an2cls kernel did not compile with its usual options, and may be slower"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            dispatcher._compiler = numba.njit(**PUBLIC_OPTIONS)(function)._compiler
            return compile_signature(*arguments, **keywords)

    dispatcher.compile = compile_or_retry


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the arithmetic of compiled code, in which 1/0 and overflow neither raise nor warn."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*(np.float64(a) if type(a) is float else a for a in arguments))
        return _to_python_scalars(result)

    return run


def _to_python_scalars(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_to_python_scalars, value))
    return value.item() if isinstance(value, np.generic) else value


def entry(function: Function, *examples: Any) -> Function:
    """Return the kernel's compiled entry point for arguments of the types of `examples`.

    A call to it skips Numba's dispatch, so the types of its arguments are not checked at all. If
    Numba gives no entry point, return the kernel itself, which computes the same result.
    """
    with contextlib.suppress(Exception):
        entry_point = cast(Any, function).compile(tuple(map(numba.typeof, examples)))
        if inspect.isbuiltin(entry_point):
            return cast(Function, entry_point)
    return function


@intrinsic
def _plus(context: Any, total: Any, term: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc",))

    return numba.float64(numba.float64, numba.float64), emit


# plus(total, term) is total + term, in a sum that the compiler may reorder to vectorise it.
# `fastmath` on a whole kernel would also let the compiler rewrite the terms, which it does
# differently in freshly compiled and in cached code.
plus = cast(Callable[[float, float], float], operator.add if INTERPRETED else _plus)
