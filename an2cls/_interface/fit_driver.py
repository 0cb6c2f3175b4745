"""Runs a least-squares fit, and reports it in the fields and the status codes of SciPy."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.status import Halt, Status
from .._checkpoint.resuming import to_state
from .._least_squares.jacobians import Jacobians
from .._least_squares.linearisation import Linearisation, with_scaled_rows
from .._method.history import Iteration
from .._method.loop import Loop
from .._problem.point import Point
from ..kernels.jit import EPS
from .driver import Driver
from .report import AT_LAST_POINT
from .spellings import Callback, callback_form

BY_GTOL, BY_FTOL, BY_XTOL = 1, 2, 3  # SciPy's codes of success
OTHER_FAILURE = -1
FAILURES = {  # SciPy's code, and a message in the words of `least_squares` if that differs
    Status.MAX_EVALUATIONS: (0, "The limit on calls of fun was reached. Raise max_nfev."),
    Status.MAX_ITERATIONS: (0, "The iteration limit was reached. Raise maxiter."),
    Status.MAX_TIME: (0, ""),
    Status.CALLBACK: (-2, ""),
}


class FitDriver(Driver):
    def __init__(self, loop: Loop, callback: Callable[..., Any] | None, verbose: int):
        super().__init__(loop, shows_progress=verbose > 1, is_watched=callback is not None)
        jacobians = loop.problem.gradients
        assert isinstance(jacobians, Jacobians)
        self._jacobians, self._callback, self._verbose = jacobians, callback, verbose
        self._wants_result = callback is not None and callback_form(callback) is Callback.RESULT

    def solve(self) -> tuple[OptimizeResult, Linearisation]:
        """Return the result, and the linearisation at its x."""
        result = self._complete()
        if self._verbose == 1:
            print(self._summary())
        return result, self._data

    def _announce(self, iteration: Iteration) -> None:
        assert self._callback
        point = self._loop.run.point
        try:
            if self._wants_result:
                self._callback(intermediate_result=self._describe(point))
            else:
                self._callback(point.x.copy())
        except StopIteration:
            raise Halt(Status.CALLBACK) from None

    def _describe(self, point: Point) -> OptimizeResult:
        """Return the fields that a callback sees too."""
        self._data = self._jacobians.data_of(point)
        calls = self._loop.problem.calls
        return OptimizeResult(
            x=point.x.copy(),
            cost=point.f,
            fun=self._data.residuals.copy(),
            nit=self._loop.run.nit,
            nfev=calls.nfev,
            njev=calls.njev,
            state=to_state(self._loop),
        )

    def _report(self, halt: Halt) -> OptimizeResult:
        run, domain = self._loop.run, self._loop.problem.domain
        point = run.point if halt.status in AT_LAST_POINT else run.best
        result, side = self._describe(point), domain.active(point.x, point.g)
        status, message = self._status(halt)
        result.update(
            jac=self._jacobian_for_loss(),
            grad=point.g.copy(),
            optimality=float(abs(domain.projected_gradient(point.x, point.g)).max()),
            optimality_gap=run.gap if point is run.point and not math.isnan(run.gap) else None,
            active_mask=np.zeros(point.x.size, int) if side is None else side,
            status=status,
            message=message,
            success=status > 0,
        )
        return result

    def _status(self, halt: Halt) -> tuple[int, str]:
        run = self._loop.run
        if halt.status != Status.CONVERGED:
            status, message = FAILURES.get(halt.status, (OTHER_FAILURE, ""))
            return status, message or str(halt)
        by_decrement = BY_XTOL if "Newton step" in run.verdict else BY_FTOL
        return by_decrement if run.verdict else BY_GTOL, f"Converged: {run.met}"

    def _jacobian_for_loss(self) -> Any:
        """As in SciPy, the rows are scaled so that JᵀJ approximates the Hessian of the cost."""
        loss, data = self._jacobians.fit.loss, self._data
        if not loss.is_robust:
            return data.jacobian
        curvatures = loss.derivatives(data.residuals)[1]
        return with_scaled_rows(data.jacobian, np.sqrt(np.maximum(curvatures, EPS)))

    def _summary(self) -> str:
        result = self._outcome
        assert result is not None
        return (
            f"{result.message}\nFunction evaluations {result.nfev}, initial cost "
            f"{self._loop.run.first_f:.4e}, final cost {result.cost:.4e}, first-order optimality "
            f"{result.optimality:.2e}."
        )
