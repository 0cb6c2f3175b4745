"""The user's own M: an operator, a matrix, or a function of x that returns one."""

from typing import Any

from .._base.status import Halt, Status
from .._linalg.operators import Operator, as_operator, is_operator, matrix_fault
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array
from .base import Preconditioner


class Given(Preconditioner):
    name = "given"
    is_given = True

    def __init__(self, given: Any, problem: Problem):
        self._problem = problem
        self._function = None if is_operator(given) else given
        self._operator = None if self._function else as_operator(given, problem.space, "M")
        self._x: Array | None = None

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        return self.operator(point)

    def operator(self, point: Point) -> Operator | None:
        space = self._problem.space
        is_first_call = self._x is None
        if is_first_call or (self._function and self._x is not point.x):
            if self._function:
                self._operator = None  # free the old one first
                value = self._function(self._problem.calls.shaped(point.x))
                self._operator = as_operator(value, space, "M")
            assert self._operator
            if fault := matrix_fault(self._operator, space):
                raise Halt(Status.BAD_PRECONDITIONER, f"M {fault}.")
            space.synchronise()
            self._x = point.x
        return self._operator
