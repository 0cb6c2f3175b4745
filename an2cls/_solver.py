"""Turns the user's arguments into a loop, and the loop's outcome into a result."""

import contextlib
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from . import _checkpoint
from ._display import Display
from ._loop import Loop, begin
from ._objective import Objective, Point
from ._options import Options, starting_point
from ._preconditioners.choice import make_preconditioner
from ._progress import History, Iteration
from ._space import Space
from ._status import Halt, Status
from ._steps.choice import Steps

_AT_LAST_POINT = Status.CONVERGED, Status.CALLBACK, Status.NOT_CERTIFIED


def _wants_result(callback: Callable[..., Any]) -> bool:
    """Apply SciPy's rule: the name of the only parameter picks the signature."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False


class Solver:
    """A run of `minimize` that is stepped by hand. It takes the same arguments.

    Each ``next`` tries one step, and gives a record with the fields ``nit, fun, gradient_norm,
    sigma, mu, rho, kind, accepted, nprod``. The iterator ends where `minimize` would return.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> solver = Solver(rosen, [-1.2, 1], jac=rosen_der)
    >>> for iteration in solver:
    ...     if iteration.fun < 1:
    ...         break
    >>> solver.result.status
    <Status.UNFINISHED: 11>
    """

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
        self._callback = callback
        self._wants_result = callback is not None and _wants_result(callback)
        args = args if isinstance(args, tuple) else (args,)
        self._objective = objective = Objective(fun, jac, hess, hessp, args, x.shape, Space(x.size))
        objective.gtol = options.gtol
        steps, run = Steps(objective, make_preconditioner(objective, options), options), None
        if options.resume is not None:
            run = _checkpoint.restore(options.resume, objective, steps.preconditioner)
        objective.maxfev, objective.deadline = options.maxfev, started + options.max_time
        run = run or begin(objective, x.reshape(-1))
        self._loop = Loop(objective, steps, options, run)
        self._snapshot = _checkpoint.take(self._loop)
        self._outcome: OptimizeResult | None = None
        self._history: list[Iteration] | None = [] if options.history else None
        self._path = [objective.shaped(run.point.x)] if options.return_all else None
        self._display = Display(x.size, run.nit, run.point) if options.disp else None

    def __iter__(self) -> "Solver":
        return self

    def __next__(self) -> Iteration:
        try:
            iteration = self._advance()
        except StopIteration as error:  # it would pass for the end of the run
            raise RuntimeError("a function given to the solver raised StopIteration") from error
        if iteration is None:
            raise StopIteration
        return iteration

    @property
    def result(self) -> OptimizeResult:
        """The outcome; or, before the end, the best point so far with the status UNFINISHED."""
        return self._outcome or self._report(Halt(Status.UNFINISHED))

    def _advance(self) -> Iteration | None:
        """Take one iteration, or return None if the run is over."""
        if self._outcome is not None:
            return None
        iteration = None
        try:
            iteration = self._loop.iterate()
            self._snapshot = _checkpoint.take(self._loop)
            self._announce(iteration)
        except Halt as halt:
            self._finish(halt)
            if self._display:
                self._display.finish(self.result)
        except BaseException as error:
            self._finish(Halt(Status.UNFINISHED))
            with contextlib.suppress(AttributeError):
                error.an2cls_result = self._outcome  # type: ignore[attr-defined]
                error.add_note("The best point so far is in this exception's .an2cls_result")
            raise
        return iteration

    def _announce(self, iteration: Iteration) -> None:
        point, callback = self._loop.run.point, self._callback
        if self._history is not None:
            self._history.append(iteration)
        if self._path is not None:
            self._path.append(self._objective.shaped(point.x))
        if self._display:
            self._display.show(iteration)
        if callback is None:
            return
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
            nit=self._snapshot.run["nit"],
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=objective.nhev,
            nprod=objective.nprod,
            step=self._loop.steps.name,
            state=_checkpoint.to_state(self._snapshot, self._loop),
        )

    def _report(self, halt: Halt) -> OptimizeResult:
        run, status = self._loop.run, halt.status
        point = run.point if status in _AT_LAST_POINT else run.best
        known = point is run.point and not math.isnan(run.min_curvature)
        result = self._describe(point)
        result.update(success=status == Status.CONVERGED, status=status, message=str(halt))
        result.min_curvature = run.min_curvature if known else None
        result.history = None if self._history is None else History(self._history)
        if self._path is not None:
            result.allvecs = list(self._path)
        return result

    def _finish(self, halt: Halt) -> None:
        self._loop.release()
        self._outcome = self._report(halt)
