"""Turns the user's arguments into a loop, and the loop's outcome into a result."""

import inspect
from collections.abc import Callable
from os import PathLike
from typing import Any

from scipy.optimize import OptimizeResult

from .._base.status import Halt, Status
from .._checkpoint import resuming
from .._checkpoint.state import State
from .._method.history import History, Iteration
from .._method.parameters import Parameters
from .._problem.automatic import start_of
from .._problem.box import Box
from .._problem.budget import Budget
from .._problem.calls import Functions
from .._problem.domain import Domain
from .._problem.problem import Problem
from ..kernels.jit import Array
from .driver import Driver
from .launch import launch
from .options import space_of, spelling
from .report import conclude, describe, describe_as_trust_constr
from .settings import parse
from .spellings import Callback, SciPyOptions, callback_form, refuse_constraints, unwrapped


class Solver(Driver):
    """A run of `minimize` that you advance one iteration at a time. It takes the same arguments.

    A Solver is an iterator. Each call of ``next`` tries one step, and returns an `Iteration` with
    the fields ``nit, fun, gradient_norm, sigma, mu, rho, kind, accepted, nprod``. The iterator ends
    where `minimize` would return. You can read `result` at any time.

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
        hessp: Callable[..., Any] | None = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        tol: float | None = None,
        gtol: float | None = None,
        gtol_rel: float | None = None,
        norm: float | None = None,
        maxiter: int | None = None,
        maxfev: int | None = None,
        max_time: float | None = None,
        M: Any = None,
        hess_sparsity: Any = None,
        block_size: int | None = None,
        near_null: Any = None,
        step: str = "auto",
        preset: str | Parameters = "default",
        second_order: bool | None = None,
        hess_tol: float | None = None,
        max_memory: float | None = None,
        maxcor: int | None = None,
        rng: Any = None,
        disp: bool | None = None,
        history: bool = False,
        resume: State | str | PathLike[str] | None = None,
        comm: Any = None,
        **options: Any,
    ):
        keywords = dict(locals())

        def domain_of(x: Array) -> Domain:
            return Domain() if bounds is None else Box(bounds, x.shape, space)

        with space_of(comm) as space:
            refuse_constraints(constraints)
            if callback is not None and not callable(callback):
                raise TypeError("callback must be a function")
            scipy = SciPyOptions(options, lambda: inspect.signature(Solver).parameters)
            fun, jac = unwrapped(fun, jac)
            self._start = start = start_of(x0, Functions(fun, jac, hess, hessp, args), domain_of)
            x, state, domain = start.x, resuming.opened(resume), domain_of(start.x)
            settings = parse(keywords, scipy, x.size)

            spellings = [
                spelling(given) for given in (jac, hess, hessp, settings.preconditioning.M)
            ]
            resumed = state and (state.nit, state.fun)
            space.join(x.size, (settings.shared(), type(domain), spellings, resumed))

            alone = space.sums_are_free  # ranks would not agree on the points of a test
            problem = Problem(
                start.functions(domain.limits, test_gradient=alone, test_products=alone),
                x.shape,
                space,
                domain=domain,
                budget=Budget(space, settings.maxfev, settings.max_time),
                gtol=settings.goal.gtol,
                steps=scipy.steps(x.shape),
                max_memory=settings.max_memory,
            )
            loop = launch(problem, settings, x, state)

        is_watched = bool(history or scipy.return_all or callback is not None)
        super().__init__(loop, scipy.verbose if disp is None else bool(disp), is_watched)
        self._callback = callback
        self._form = None if callback is None else callback_form(callback)
        self._history: list[Iteration] | None = [] if history else None
        self._path = [self._shown_x()] if scipy.return_all else None

    def __iter__(self) -> "Solver":
        return self

    def __next__(self) -> Iteration:
        try:
            iteration = self._advance(is_single=True)
        except StopIteration as error:  # it would pass for the end of the run
            raise RuntimeError("a function given to the solver raised StopIteration") from error
        if iteration is None:
            raise StopIteration
        return iteration

    @property
    def result(self) -> OptimizeResult:
        """The result. Until the run ends, it has the best point yet and the status UNFINISHED."""
        return self._outcome or self._report(Halt(Status.UNFINISHED))

    def _announce(self, iteration: Iteration) -> None:
        point, callback = self._loop.run.point, self._callback
        if self._history is not None:
            self._history.append(iteration)
        if self._path is not None:
            self._path.append(self._shown_x())
        if callback is None:
            return
        try:
            if self._form is Callback.RESULT:
                callback(intermediate_result=describe(point, self._loop, self._start))
            elif self._form is Callback.X_AND_STATE:
                state = describe_as_trust_constr(point, self._loop, self._start)
                if callback(state.x, state):
                    raise Halt(Status.CALLBACK)
            else:
                callback(self._shown_x())
        except StopIteration:
            raise Halt(Status.CALLBACK) from None

    def _shown_x(self) -> Any:
        return self._start.point(self._loop.problem.calls.shaped(self._loop.run.point.x))

    def _report(self, halt: Halt) -> OptimizeResult:
        result = conclude(halt, self._loop, self._start)
        result.history = None if self._history is None else History(self._history)
        if self._path is not None:
            result.allvecs = list(self._path)
        return result

    def _summary(self) -> str:
        result = self.result
        counts = (f"{key}={result[key]}" for key in ("step", "nit", "nfev", "njev", "nhev"))
        message = result.message.encode("ascii", "replace").decode()
        return f"{message}\nf={result.fun:.10g}, {', '.join(counts)}"
