"""How and when kernels are compiled.

Numba's private features are used here for speed alone, and each has a fallback to public ones.
"""

import contextlib
import functools
import inspect
import operator
import os
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from . import cache
from .interpreter import interpreted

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

# A process interprets kernels for at most this many seconds in all. That is enough for a hundred
# tiny solves. It is well below the time to compile, because the cache serves later processes too.
INTERPRETER_SECONDS = 2.0
# A process that interprets for longer than this would have been faster loading compiled kernels.
# Once so many have done so, the next compiles, or a script would be slow every time it is run.
SLOW_SECONDS, MAX_SLOW_PROCESSES = 0.5, 4
# A longer vector ends the use of the interpreter. At this length a call takes up to some hundredths
# of a second, so few solves could finish in the time above.
MAX_INTERPRETED_LENGTH = 10_000

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, without the GIL, and cache the result."""
    if INTERPRETED:
        return cast(Function, interpreted(function))
    try:
        dispatcher = numba.njit(**PUBLIC_OPTIONS, **_supported_private_options())(function)
        _retry_with_public_options(dispatcher, function)
    except Exception:
        dispatcher = numba.njit(**PUBLIC_OPTIONS)(function)
    cache.attach(dispatcher, function)
    return cast(Function, dispatcher)


def tiered(function: Function, max_length: int = MAX_INTERPRETED_LENGTH) -> Function:
    """Make a kernel that runs in the interpreter until it is in the cache or is worth compiling.

    It must give the same bits either way, so it takes its sums from `elementwise` and not `plus`.
    """
    dispatcher: Any = kernel(function)
    dispatcher.python_source = function
    with contextlib.suppress(AttributeError):
        # Numba calls this method only if it has no code for the arguments, and then calls whatever
        # the method returns. A call to compiled code therefore costs nothing more.
        compile_for = dispatcher._compile_for_args
        dispatcher.first_tier = first_tier = _FirstTier(dispatcher, function, max_length)
        dispatcher._compile_for_args = lambda *arguments, **keywords: (
            first_tier.run if first_tier.accepts(arguments) else compile_for(*arguments, **keywords)
        )
    return cast(Function, dispatcher)


class _FirstTier:
    """Runs one kernel in the interpreter. The clock decides until when, which changes no result."""

    seconds_left = INTERPRETER_SECONDS  # All kernels share this. Threads may lose an update to it.

    def __init__(self, dispatcher: Any, function: Callable[..., Any], max_length: int):
        self._dispatcher, self._max_length = dispatcher, max_length
        self._function = interpreted(function)
        self._has_missed_cache = False

    def accepts(self, arguments: tuple[Any, ...]) -> bool:
        """Return whether to interpret a call with these arguments."""
        if _FirstTier.seconds_left <= 0 or os.environ.get("AN2CLS_COMPILE") == "1":
            return False
        for argument in arguments:
            if getattr(argument, "ndim", 0) == 1 and argument.size > self._max_length:
                _FirstTier.seconds_left = 0.0
                return False
        if not self._has_missed_cache:
            self._has_missed_cache = not cache.holds(self._dispatcher, arguments)
        return self._has_missed_cache

    def run(self, *arguments: Any) -> Any:
        start = time.perf_counter()
        result = self._function(*arguments)
        seconds = time.perf_counter() - start
        before = _FirstTier.seconds_left
        _FirstTier.seconds_left = after = before - seconds
        has_become_slow = after < INTERPRETER_SECONDS - SLOW_SECONDS <= before
        if has_become_slow and cache.count_slow_process() > MAX_SLOW_PROCESSES:
            _FirstTier.seconds_left = 0.0
        return result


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


def entry(function: Function, *examples: Any) -> Function:
    """Return the kernel's compiled entry point for arguments of the types of `examples`.

    A call to it skips Numba's dispatch, so the types of its arguments are not checked at all. The
    result may be kept: while the kernel is interpreted, it is a `partial` that later becomes one of
    the entry point, so that no Python code remains in the call.
    """
    first_tier = getattr(function, "first_tier", None)
    if first_tier is None or not first_tier.accepts(examples):
        return _entry_point(function, examples)

    def interpret_or_switch(*arguments: Any) -> Any:
        if first_tier.accepts(arguments):
            return first_tier.run(*arguments)
        switch.__setstate__((_entry_point(function, examples), (), {}, None))
        return switch(*arguments)

    switch: Any = functools.partial(interpret_or_switch)
    return cast(Function, switch)


def _entry_point(function: Function, examples: tuple[Any, ...]) -> Function:
    """If Numba gives no entry point, return the kernel itself, which computes the same result."""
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
