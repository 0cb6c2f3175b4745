"""The user's own M: an operator, a matrix, or a function of x that returns one."""

from typing import Any

from .._objective import Objective, Point
from .._operators import Operator, as_operator, is_operator, matrix_fault
from .._status import Halt, Status
from ..kernels.jit import Array
from . import Preconditioner


class Given(Preconditioner):
    name = "given"

    def __init__(self, given: Any, objective: Objective):
        self._objective = objective
        self._function = None if is_operator(given) else given
        self._operator = None if self._function else as_operator(given, objective.space, "M")
        self._x: Array | None = None

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        space = self._objective.space
        if self._x is None or (self._function and self._x is not point.x):
            if self._function:
                self._operator = None  # let go of the old one first
                value = self._function(self._objective.shaped(point.x))
                self._operator = as_operator(value, space, "M")
            assert self._operator
            if fault := matrix_fault(self._operator, space):
                raise Halt(Status.BAD_PRECONDITIONER, f"M {fault}.")
            space.synchronise()
            self._x = point.x
        return self._operator
