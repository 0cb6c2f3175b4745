"""`an2cls.least_squares`, which takes the place of SciPy's."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._base.arguments import choice, number
from .._checkpoint import resuming
from .._checkpoint.state import State
from .._least_squares.assembly import assemble
from .._least_squares.jacobians import Fit, choose_jacobians
from .._least_squares.linearisation import Linearisation
from .._least_squares.residuals import Residuals
from .._linalg.space import Space
from .._problem.box import Box
from .._problem.budget import Budget
from .._problem.calls import Functions
from .._problem.differences import SCHEMES
from .._problem.domain import Domain
from .._problem.problem import Problem
from ..kernels.jit import Array
from . import fit_options as check
from .fit_driver import FitDriver
from .launch import start
from .options import MAX_MEMORY

VERBOSE_LEVELS = 0, 1, 2
# A start on a bound at which fun is undefined moves inside by this share of its size, as in SciPy.
INSIDE = 1e-10


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Callable[..., Any] | str = "2-point",
    bounds: Any = (-math.inf, math.inf),
    method: str = "trf",
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: Callable[..., Any] | str = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    M: Any = None,
    maxiter: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    resume: State | str | PathLike[str] | None = None,
) -> OptimizeResult:
    """Minimise half the sum of the squared residuals, or of a robust loss of them.

    It takes the arguments of `scipy.optimize.least_squares`, and returns the same fields.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the vector of residuals.
    x0 : array_like
        The start, which must lie within the bounds.
    jac : callable, "2-point", "3-point" or "cs"
        A function ``jac(x, *args, **kwargs)`` returns the Jacobian J as an array, a sparse matrix
        or a `LinearOperator`. A string selects finite differences or, for "cs", complex steps.
    bounds : (lower, upper) or Bounds
        Each limit is a number or a vector. Equal limits hold a parameter fixed.
    method, x_scale, tr_solver, tr_options
        These are accepted for compatibility with SciPy. There is only one algorithm, which scales
        the parameters and chooses its linear solver by itself. ``method="lm"`` changes the meaning
        of `gtol`, and needs at least as many residuals as parameters.
    ftol, xtol, gtol : float, optional
        The solver estimates the gap, which is how far the cost is above its minimum. By default,
        the run succeeds once the gap is at most about 1e-12 times the cost, or the fit is exact.
        It succeeds sooner if the gap is at most `ftol` times the cost, if each entry of the
        Gauss-Newton step is at most `xtol` times the size of its parameter, or if each entry of
        the gradient is at most `gtol` in size. With ``method="lm"``, `gtol` instead bounds the
        cosine of the angle between the residuals and the space spanned by the columns of J.
    loss : "linear", "huber", "soft_l1", "cauchy", "arctan" or callable
        The function ρ that is applied to each squared residual. A callable takes the squared
        residuals, and returns ρ and its first two derivatives as an array of three rows.
    f_scale : float
        A robust loss gives less weight to residuals that are larger than this.
    diff_step : array_like, optional
        The step of finite differences, relative to x. By default, the solver adapts the step to
        each parameter.
    jac_sparsity : array_like or sparse matrix, optional
        A matrix that is nonzero wherever J may be. Finite differences then vary many parameters in
        one call. It is ignored if `jac` is a function.
    max_nfev, maxiter, max_time : optional
        `max_nfev` limits the calls of `fun`, not counting those for a finite-difference Jacobian.
        `maxiter` limits the iterations, and `max_time` the seconds. By default, only the
        iterations are limited, to 5000.
    verbose : 0, 1 or 2
        0 prints nothing, 1 prints a final summary, and 2 also prints the progress.
    args, kwargs : tuple and dict, optional
        Extra arguments for `fun` and `jac`.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` is called after each iteration, and
        may raise `StopIteration` to end the run.
    workers : int or callable, optional
        The number of processes among which the calls for finite differences are shared, or -1 for
        all processors. A function like `map` may be given instead.
    M : matrix, LinearOperator or callable, optional
        An approximation to the inverse of JᵀJ, or a function of x that returns one. It
        preconditions the steps for an operator or a large sparse Jacobian.
    max_memory : float, optional
        The bytes that a sparse factorisation may take, which are 2**30 by default.
    resume : State or path, optional
        The ``state`` of an earlier result or callback, or the file to which one was saved. The
        run continues from there.

    Returns
    -------
    OptimizeResult
        It has SciPy's fields ``x, cost, fun, jac, grad, optimality, active_mask, nfev, njev,
        status, message, success``, and also ``nit``, ``state``, and ``optimality_gap``, which is
        the estimated distance of the cost from its minimum. A positive ``status`` is a success.
        It is 0 at a limit, -2 if the callback ended the run, and -1 after any other failure.

    Examples
    --------
    >>> result = least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])
    >>> result.success, result.x.round(6).tolist()
    (True, [1.0, 1.0])
    """
    return fit(locals())[0]


def fit(given: dict[str, Any]) -> tuple[OptimizeResult, Linearisation]:
    """Take every argument of `least_squares`. Return its result, and the last linearisation."""
    fun, jac, callback, method = (given[name] for name in ("fun", "jac", "callback", "method"))
    x = check.start_of(given["x0"])
    check.check_hints(method, given["x_scale"], given["tr_solver"], given["tr_options"], x.size)
    if not callable(fun):
        raise TypeError("fun must be a function")
    if not (callback is None or callable(callback)):
        raise TypeError("callback must be a function")
    if given["verbose"] not in VERBOSE_LEVELS:
        raise ValueError(f"verbose must be 0, 1 or 2, not {given['verbose']!r}")
    if not np.iterable(given["args"]):
        raise TypeError(f"args must be a tuple, not {given['args']!r}")
    jac = jac if callable(jac) else choice("jac", jac, SCHEMES)
    if (args := tuple(given["args"]), kwargs := given["kwargs"] or {}) != ((), {}):
        fun = check.WithArguments(fun, args, kwargs)
        jac = check.WithArguments(jac, args, kwargs) if callable(jac) else jac

    space, state = Space(x.size), resuming.opened(given["resume"])
    domain = _domain(given["bounds"], x, space)
    goal = check.goal_of(given["ftol"], given["xtol"], given["gtol"], method, given["maxiter"])
    loss = check.loss_of(given["loss"], given["f_scale"])
    step = check.relative_step_of(given["diff_step"], x.size)
    max_nfev = number("max_nfev", given["max_nfev"], math.inf, least=1)
    budget = Budget(space, max_nfev, number("max_time", given["max_time"], math.inf))
    max_memory = number("max_memory", given["max_memory"], MAX_MEMORY)

    with check.mapper_of(given["workers"]) as mapper:
        residuals = Residuals(fun, mapper)
        x = _with_finite_residuals(x, residuals, domain)
        if method == "lm" and residuals.size < x.size:
            raise ValueError(
                f"method='lm' needs as many residuals as parameters, but fun returns "
                f"{residuals.size} for {x.size}"
            )
        sparsity = None if callable(jac) else given["jac_sparsity"]
        stated = Fit(
            residuals, loss, jac, check.columns_of(sparsity, (residuals.size, x.size)), step
        )
        problem = Problem(
            Functions(stated.cost),
            x.shape,
            space,
            domain=domain,
            budget=budget,
            gradients=partial(choose_jacobians, stated),
        )
        with budget.lifted():  # every result has a Jacobian
            loop = start(assemble(problem, stated, goal, given["M"], max_memory), x, state)
        if not math.isfinite(loop.run.point.f):
            raise ValueError("the cost is not finite at x0; check loss, and the size of fun")
        if not math.isfinite(loop.run.point.norm):
            i = (~np.isfinite(loop.run.point.g)).argmax()
            raise ValueError(f"the Jacobian (jac) is not finite at x0, in column {i}")
        return FitDriver(loop, callback, given["verbose"]).solve()


def _domain(bounds: Any, x: Array, space: Space) -> Domain:
    if isinstance(bounds, tuple) and list(map(repr, bounds)) == ["-inf", "inf"]:
        return Domain()
    lower, upper = check.limits_of(bounds, x.size)
    if (is_outside := (x < lower) | (x > upper)).any():
        raise ValueError(f"x0 is outside bounds in parameter {is_outside.argmax()}")
    is_unbounded = np.isinf(lower).all() and np.isinf(upper).all()
    return Domain() if is_unbounded else Box(Bounds(lower, upper), x.shape, space)


def _with_finite_residuals(x: Array, residuals: Residuals, domain: Domain) -> Array:
    if domain.limits and not np.isfinite(residuals.at(x)).all():
        inward = (x == domain.limits[0]) * 1.0 - (x == domain.limits[1])
        x = domain.project(x + INSIDE * inward * np.maximum(abs(x), 1))
    if not (is_finite := np.isfinite(residuals.at(x))).all():
        raise ValueError(
            f"Residuals are not finite in the initial point: fun(x0) holds "
            f"{residuals.at(x)[is_finite.argmin()]} at index {is_finite.argmin()}. "
            "Check x0, and check the data for NaN."
        )
    return x
