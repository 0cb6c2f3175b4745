"""Send the calls that packages make to `scipy.optimize` to an2cls as well."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from types import ModuleType
from typing import Any

import scipy.optimize

from . import respell
from .solve import Solve, solve_twice

Function = Callable[..., Any]

DERIVATIVE_FREE = ("nelder-mead", "powell", "cobyla", "cobyqa")


def _is_compared(call: Mapping[str, Any]) -> bool:
    method = call.get("method") or ""
    return not (call.get("constraints") or callable(method) or method.lower() in DERIVATIVE_FREE)


def _rebind(pairs: Iterable[tuple[Function, Function]]) -> None:
    """Replace each old function by its new one, wherever a module has a name for it.

    `from scipy.optimize import minimize` makes such a name. SciPy's own modules keep theirs, apart
    from `scipy.optimize`, so that a solver such as `basinhopping` does not change.
    """
    new_by_id = {id(old): new for old, new in pairs}
    for name, module in list(sys.modules.items()):
        internal = name.startswith("scipy.") and name != "scipy.optimize"
        if internal or not issubclass(type(module), ModuleType):
            continue
        names = object.__getattribute__(module, "__dict__")  # `vars` would load a lazy module
        names.update({k: new_by_id[id(v)] for k, v in list(names.items()) if id(v) in new_by_id})


@contextmanager
def switched(record: Callable[[Solve], None]) -> Iterator[None]:
    """Within the block, `minimize` and the `fmin_*` of `respell.METHODS` return an2cls's result.

    `record` gets each solve. A call with constraints, a derivative-free method or a custom method
    goes to SciPy alone, and so does a call from within the function of another solve.
    """
    minimize, idle = scipy.optimize.minimize, True

    def replacement(name: str, original: Function) -> Function:
        @wraps(original)
        def function(*args: Any, **kwargs: Any) -> Any:
            nonlocal idle
            given = inspect.signature(original).bind(*args, **kwargs).arguments
            call = given if name == "minimize" else respell.as_minimize(name, given)
            if not (idle and _is_compared(call)):
                return original(*args, **kwargs)
            idle = False
            try:
                result = solve_twice(minimize, call, record)
            finally:
                idle = True
            return result if name == "minimize" else respell.as_returned(name, given, result)

        return function

    originals = {name: getattr(scipy.optimize, name) for name in ("minimize", *respell.METHODS)}
    pairs = [(original, replacement(name, original)) for name, original in originals.items()]
    try:
        _rebind(pairs)
        yield
    finally:
        # A second search also finds the modules that were imported within the block.
        _rebind((new, old) for old, new in pairs)
        idle = False  # a reference that is kept elsewhere goes to SciPy from now on
