"""Runs the source of a kernel in Python, with the arithmetic of compiled code.

There, overflow, 1/0 and the root of a negative number neither raise nor warn. NumPy's scalars can
behave so and Python's floats cannot, so every float that a kernel meets is made a NumPy scalar.
"""

import functools
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that takes and returns the same as the compiled `function`."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _to_python(_translated(function)(*map(_to_numpy, arguments)))

    return run


@functools.cache
def _translated(function: Any) -> Callable[..., Any]:
    """Copy the function, with other constants and globals. Its module must have been imported."""
    code, scope = function.__code__, function.__globals__
    used = {name: _counterpart(scope[name]) for name in code.co_names if name in scope}
    code = code.replace(co_consts=_to_numpy(code.co_consts))
    return FunctionType(code, scope | used, closure=function.__closure__)


def _counterpart(value: Any) -> Any:
    """Return what takes the place of a global. A kernel without `python_source` stays compiled."""
    if value is math:
        return _MATH
    source = getattr(value, "python_source", None)
    return _translated(source) if source else _to_numpy(value)


def _to_numpy(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_to_numpy, value))
    return np.float64(value) if type(value) is float else value


def _to_python(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_to_python, value))
    return value.item() if isinstance(value, np.generic) else value


_MATH = SimpleNamespace(**{name: _to_numpy(value) for name, value in vars(math).items()})
_MATH.sqrt, _MATH.copysign = np.sqrt, np.copysign
