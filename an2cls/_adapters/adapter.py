"""Gives `fun`, `jac` and `hessp` to any caller, and a new program to each solve of an2cls."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arguments import real_array
from .._problem.automatic import AutodiffProblem, Projection, Start
from .._problem.calls import Functions
from .._problem.differences import Limits
from ..kernels.jit import Array
from .derivatives import Derivatives
from .program import Args, Program

# Whether a call continues the work at a point, and so need not look for changes in the data.
Reuses = Callable[[Derivatives, Array, Args], bool]


def _converts_to_array(x0: Any) -> bool:
    if not isinstance(x0, list | tuple):
        return False
    try:
        real_array(x0, "x0")
    except (TypeError, RuntimeError):  # It is ragged, or holds tensors that require grad.
        return False
    return True


def _holds_numbers(x0: Any) -> bool:
    while type(x0) in (list, tuple) and x0:
        x0 = x0[0]
    return np.ndim(x0) == 0 or len(x0) == 0


class Adapter(AutodiffProblem):
    """Callers other than an2cls do not say when a solve begins, so each call looks for changes."""

    def __init__(self, f: Callable[..., Any], check: bool):
        if not callable(f):
            raise TypeError(f"f must be a function, not {type(f).__name__}")
        if not isinstance(check, bool | np.bool_):
            raise TypeError(f"check must be True or False, not {check!r}")
        self.f, self.check = f, bool(check)
        self._current: Derivatives | None = None
        self._gradient_tested = not check

    def __getstate__(self) -> dict[str, Any]:
        """Leave out graphs and compiled code, which cannot be pickled and are made again."""
        return {"f": self.f, "check": self.check}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, state["f"], state["check"])

    @staticmethod
    @abstractmethod
    def is_container(x0: Any) -> bool: ...

    @abstractmethod
    def program_of(self, x0: Any, structured: bool, args: Args, project: Projection) -> Program: ...

    def program(self, x0: Any, args: Args, project: Projection) -> Program:
        """Return f as it is now, for unknowns like x0.

        A list of numbers is an array. A list of arrays of one shape is a structure if f accepts it
        as one, and otherwise an array.
        """
        structured = self.is_container(x0)
        if structured and _converts_to_array(x0):
            if not _holds_numbers(x0):
                with contextlib.suppress(Exception):
                    return self.program_of(x0, True, args, project)
            structured = False
        return self.program_of(x0, structured, args, project)

    def keywords(self) -> dict[str, Callable[..., Any]]:
        return {"fun": self.fun, "jac": self.jac, "hessp": self.hessp}

    def start(self, x0: Any, functions: Functions, project: Projection) -> Start:
        self._current = None
        return _AdapterStart(self, self.program(x0, functions.args, project), functions)

    def _derivatives_at(
        self, x: Any, args: Args, reuses: Reuses | None
    ) -> tuple[Derivatives, Array]:
        current = self._current
        if current and isinstance(x, np.ndarray) and x.shape == current.program.x.shape:
            x = real_array(x, "x")
            if (reuses and reuses(current, x, args)) or current.program.is_valid_for(args):
                return current, x
        program = self.program(x, args, lambda x: x)
        derivatives = Derivatives(program)
        self._current = None if program.structured else derivatives
        return derivatives, program.x

    def fun(self, x: Any, *args: Any) -> Any:
        derivatives, x = self._derivatives_at(x, args, None)
        return derivatives.fun(x, *args)

    def jac(self, x: Any, *args: Any) -> Any:
        derivatives, x = self._derivatives_at(x, args, Derivatives.has_gradient)
        if not self._gradient_tested:
            derivatives.test_gradient(x, args, None)
            self._gradient_tested = True
        g, program = derivatives.jac(x, *args), derivatives.program
        return program.rebuild(g, zero_fixed=True) if program.structured else g

    def hessp(self, x: Any, v: Any, *args: Any) -> Any:
        derivatives, x = self._derivatives_at(x, args, Derivatives.is_linearised)
        program = derivatives.program
        derivatives.test_products(x, args, None)
        if not program.structured:
            return derivatives.hessp(x, v, *args)
        return program.rebuild(derivatives.hessp(x, program.flatten(v), *args), zero_fixed=True)


class _AdapterStart(Start):
    """One solve. It has derivatives of its own, and `hessp` only if the products are exact."""

    def __init__(self, adapter: Adapter, program: Program, functions: Functions):
        super().__init__(program.x, functions)
        self._adapter, self._program = adapter, program

    def functions(self, limits: Limits, *, test_gradient: bool, test_products: bool) -> Functions:
        given, adapter, derivatives = self._given, self._adapter, Derivatives(self._program)
        functions = given._replace(fun=derivatives.fun)
        if given.jac == adapter.jac:
            functions = functions._replace(jac=derivatives.jac)
            if test_gradient and adapter.check:
                derivatives.test_gradient(self.x, given.args, limits)
        if given.hessp == adapter.hessp:
            exact = test_products and derivatives.test_products(self.x, given.args, limits)
            functions = functions._replace(hessp=derivatives.hessp if exact else None)
        return functions

    def point(self, x: Array) -> Any:
        return self._program.rebuild(x, zero_fixed=False) if self._program.structured else x

    def vector(self, v: Array) -> Any:
        return self._program.rebuild(v, zero_fixed=True) if self._program.structured else v
