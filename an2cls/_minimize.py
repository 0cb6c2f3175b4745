"""The public call."""

from collections.abc import Callable
from os import PathLike
from typing import Any

from scipy.optimize import OptimizeResult

from ._parameters import Parameters
from ._solver import Solver
from ._state import State


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    gtol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    max_time: float | None = None,
    M: Any = None,
    step: str = "auto",
    preset: str | Parameters = "default",
    second_order: bool | None = None,
    hess_tol: float | None = None,
    max_memory: float | None = None,
    rng: Any = None,
    disp: bool = False,
    history: bool = False,
    resume: State | str | PathLike[str] | None = None,
    comm: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a smooth function by AN2CLS. Also a ``method=`` for `scipy.optimize.minimize`."""
    arguments = dict(locals())
    del arguments["options"]
    solver = Solver(**arguments, **options)
    while solver._advance():
        pass
    return solver.result
