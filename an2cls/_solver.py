"""Turns the user's arguments into a loop, and the loop's outcome into a result."""

import contextlib
import inspect
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from . import _checkpoint
from ._box import Box
from ._display import Display
from ._distributed import Distributed
from ._loop import Loop, begin
from ._objective import Objective, Point
from ._operators import is_operator
from ._options import Options, starting_point
from ._preconditioners.choice import make_preconditioner
from ._progress import History, Iteration
from ._space import Space
from ._status import Halt, Status
from ._steps.choice import Steps
from ._steps.projected import BoundedSteps

_AT_LAST_POINT = Status.CONVERGED, Status.CALLBACK, Status.NOT_CERTIFIED


def _wants_result(callback: Callable[..., Any]) -> bool:
    """Apply SciPy's rule: the name of the only parameter picks the signature."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # annotations may name what only a type checker imports
        import annotationlib

        lazily = {"annotation_format": annotationlib.Format.FORWARDREF}
    try:
        return set(inspect.signature(callback, **lazily).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False


def _unwrapped(fun: Any, jac: Any) -> tuple[Any, Any]:
    """Undo the one-point cache in which `scipy.optimize.minimize` wraps a function with jac=True.

    It would hide calls from the counts and limits, and skip them on a rank whose x has not moved.
    """
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        return fun.fun, True
    return fun, jac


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
        comm: Any = None,
        **keywords: Any,
    ):
        fun, jac = _unwrapped(fun, jac)
        self._callback, shared = callback, None if comm is None else Distributed(comm)
        try:
            self._start(fun, x0, args, (jac, hess, hessp), keywords, shared)
        except BaseException:
            if shared:
                shared.conclude(None)
                shared.close()
            raise

    def _start(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any,
        derivatives: tuple[Any, Any, Any],
        keywords: dict[str, Any],
        shared: Distributed | None,
    ) -> None:
        started, callback = time.monotonic(), self._callback
        options, x = Options(**keywords), starting_point(x0)
        if callback is not None and not callable(callback):
            raise TypeError("callback must be a function")
        self._wants_result = callback is not None and _wants_result(callback)
        box = None if options.bounds is None else Box(options.bounds, x.shape)
        state = _checkpoint.opened(options.resume)
        if shared:
            if options.step == "exact":
                raise ValueError("with comm, step='exact' would need the whole Hessian")
            kinds = [d if isinstance(d, str | bool | None) else is_operator(d) for d in derivatives]
            shared.join(x.size, (options.decisive(), kinds, state and (state.nit, state.fun)))
        elif x.size == 0:
            raise ValueError("x0 is empty")
        args, space = args if isinstance(args, tuple) else (args,), shared or Space(x.size)
        self._objective = objective = Objective(
            fun, *derivatives, args, x.shape, space, options.max_memory
        )
        objective.gtol, objective.box = options.gtol, box
        parts = objective, make_preconditioner(objective, options), options
        steps = BoundedSteps(*parts, box) if box else Steps(*parts)
        run = state and _checkpoint.restore(state, objective, steps.preconditioner)
        objective.maxfev, objective.deadline = options.maxfev, started + options.max_time
        space.synchronise()
        run = run or begin(objective, box.project(x.ravel()) if box else x.ravel())
        self._loop = Loop(objective, steps, options, run)
        self._snapshot = _checkpoint.take(self._loop)
        self._outcome: OptimizeResult | None = None
        self._history: list[Iteration] | None = [] if options.history else None
        self._path = [objective.shaped(run.point.x)] if options.return_all else None
        shows = options.disp and space.rank == 0
        self._display = Display(space.order, run.nit, run.point) if shows else None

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
        iteration, space = None, self._objective.space
        try:
            try:
                iteration = self._loop.iterate()
                self._snapshot = _checkpoint.take(self._loop)
                self._announce(iteration)
                space.synchronise()
            except Halt as halt:
                self._finish(space.conclude(halt) or halt)
                if self._display:
                    self._display.finish(self.result)
        except BaseException as error:
            space.conclude(None)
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
        result.active_mask = result.multipliers = None
        if box := self._objective.box:
            side = box.active(point.x, point.g, self._objective.gtol)
            result.active_mask = self._objective.shaped(side)
            result.multipliers = self._objective.shaped(np.where(side != 0, point.g, 0.0))
        if self._path is not None:
            result.allvecs = list(self._path)
        return result

    def _finish(self, halt: Halt) -> None:
        self._loop.release()
        self._outcome = self._report(halt)
