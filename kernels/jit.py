"""The compiler settings that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
TINY = 1e-280  # small, with room below it for a rounding error

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, without the GIL, and cache the result."""
    # Without Numba's runtime, a kernel that allocates does not compile, and taking a row of an
    # array costs no reference count.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    options.update(no_cfunc_wrapper=True)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable place for the cache
        return cast(Function, numba.njit(**options)(function))


@intrinsic
def _plus(context: Any, total: Any, term: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc",))

    return numba.float64(numba.float64, numba.float64), emit


# total + term, in a sum that may be split into SIMD lanes. `fastmath` on a whole kernel would
# also let the terms be rewritten, differently in freshly compiled and in cached code.
plus = cast(Callable[[float, float], float], _plus)
