"""Turns the user's arguments into a loop, and the loop's outcome into a result."""

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from ._display import Display
from ._loop import Loop, begin
from ._objective import Objective, Point
from ._options import Options, starting_point
from ._preconditioners.choice import make_preconditioner
from ._progress import Iteration
from ._space import Space
from ._status import Halt, Status
from ._steps.choice import Steps


def _wants_result(callback: Callable[..., Any]) -> bool:
    """Apply SciPy's rule: the name of the only parameter picks the signature."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False


class Solver:
    def __init__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        *,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        callback: Callable[..., Any] | None = None,
        **keywords: Any,
    ):
        started = time.monotonic()
        options, x = Options(**keywords), starting_point(x0)
        if callback is not None and not callable(callback):
            raise TypeError("callback must be a function")
        self._outcome: OptimizeResult | None = None
        self._callback = callback
        self._wants_result = callback is not None and _wants_result(callback)
        args = args if isinstance(args, tuple) else (args,)
        self._objective = objective = Objective(fun, jac, hess, hessp, args, x.shape, Space(x.size))
        steps = Steps(objective, make_preconditioner(objective, options), options)
        self._loop = Loop(objective, steps, options, begin(objective, x.reshape(-1)))
        objective.maxfev, objective.deadline = options.maxfev, started + options.max_time
        point = self._loop.run.point
        self._display = Display(x.size, point.f, point.norm) if options.disp else None

    def __iter__(self) -> "Solver":
        return self

    def __next__(self) -> Iteration:
        if self._outcome is not None:
            raise StopIteration
        try:
            iteration = self._loop.iterate()
            if self._display:
                self._display.show(iteration)
            if self._callback is not None:
                self._call_back(self._callback)
        except Halt as halt:
            self._outcome = self._finish(halt.status, str(halt))
            self._objective.space.close()
            raise StopIteration from None
        return iteration

    @property
    def result(self) -> OptimizeResult:
        return self._outcome

    def run(self) -> OptimizeResult:
        for _ in self:
            pass
        return self.result

    def _call_back(self, callback: Callable[..., Any]) -> None:
        point = self._loop.run.point
        try:
            if self._wants_result:
                callback(intermediate_result=self._describe(point))
            else:
                callback(self._objective.shaped(point.x))
        except StopIteration:
            raise Halt(Status.CALLBACK) from None

    def _describe(self, point: Point) -> OptimizeResult:
        objective = self._objective
        return OptimizeResult(
            x=objective.shaped(point.x),
            fun=point.f,
            jac=objective.shaped(point.g),
            nit=self._loop.run.nit,
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=objective.nhev,
            nprod=objective.nprod,
            step=self._loop.steps.name,
        )

    def _finish(self, status: Status, message: str) -> OptimizeResult:
        run = self._loop.run
        last = status in (Status.CONVERGED, Status.CALLBACK, Status.NOT_CERTIFIED)
        point = run.point if last else run.best
        result = self._describe(point)
        known = point is run.point and not math.isnan(run.min_curvature)
        result.update(success=status == Status.CONVERGED, status=status, message=message)
        result.update(min_curvature=run.min_curvature if known else None, state=None)
        if self._display:
            self._display.finish(result)
        return result
