"""The public call."""

import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from scipy.optimize import OptimizeResult

from .solver import Solver

Keywords = ParamSpec("Keywords")
Result = TypeVar("Result")


def _takes_those_of(
    source: Callable[Keywords, Any],
) -> Callable[[Callable[..., Result]], Callable[Keywords, Result]]:
    """Show the arguments of `source` as a function's own, to `help` and to type checkers."""

    def decorate(function: Callable[..., Result]) -> Callable[Keywords, Result]:
        returns = function.__annotations__["return"]
        vars(function)["__signature__"] = inspect.signature(source).replace(
            return_annotation=returns
        )
        return function

    return decorate


@_takes_those_of(Solver)
def minimize(*arguments: Any, **keywords: Any) -> OptimizeResult:
    """Minimise a smooth function by AN2CLS. Also a ``method=`` for `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, callback, tol
        As in SciPy. `x0` may have any shape, which the functions see and the result keeps.
        `hess` gives, or is, an array, a sparse matrix or a LinearOperator. Missing derivatives
        come from differences. `constraints` are refused.
    gtol, gtol_rel : float, optional
        Success means that the norm of the (projected) gradient is at most `gtol` (or `tol`), or at
        most `gtol_rel` times the first. With no tolerance at all, it means that the estimate
        of f - f*, from measured curvature, is at most about 1e-12 times |f|.
    ftol, xtol : float, optional
        Success means that this estimate is at most ``ftol * max(|f|, 1)``, or that each entry of
        the Newton step is at most `xtol` times its unknown. Any one given tolerance suffices.
    norm : float, default 2
        The order of that norm; ``numpy.inf`` tests the largest entry.
    maxiter, maxfev, max_time : optional
        Limits on the steps tried (5000 by default), the calls of `fun`, and the seconds.
    M : operator, matrix, function of x, str or False, optional
        An approximate inverse Hessian, or "jacobi", "ichol", "amg" or "lbfgs". None lets the
        solver choose, and False turns preconditioning off.
    hess_sparsity : array or sparse matrix, optional
        The pattern of the Hessian. A preconditioner is then built from a few products.
    block_size, near_null : optional
        For multigrid: the unknowns at a node, and columns that H nearly maps to zero.
    step : {"auto", "krylov", "exact"}
        Whether Newton steps come from Lanczos or from a factorisation. "auto" chooses, and also
        takes secant steps, which cost no product.
    preset : {"default", "paper"} or Parameters
        The rules and constants of the method.
    second_order : bool, optional
        True stops only where the smallest eigenvalue of the Hessian is at least -`hess_tol`
        (by default √gtol). None makes a short probe for a saddle, and False makes none.
    max_memory : float, default 2**30
        Bytes for the memory of curvature and a Lanczos basis, or for a factor.
    maxcor : int, optional
        Pairs in the memory of curvature: by default 10 to 100, the more the smaller n is.
    rng : int or Generator, optional
        Seeds the search for negative curvature. The default is fixed.
    disp, history : bool
        Print the progress; keep it in ``result.history``.
    resume : State or path, optional
        Go on from an earlier ``result.state``.
    comm : mpi4py communicator, optional
        Each rank passes its slice of `x0`, and `fun` returns the global value.
    **options
        Those of SciPy's methods are honoured, or give a warning that says why not.

    Returns
    -------
    OptimizeResult
        With SciPy's fields, ``hess_inv`` among them, and ``optimality_gap, nprod, step,
        preconditioner, min_curvature, active_mask, multipliers, history, state``.
        A run that fails returns its best point, and ``message`` says what to try.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess_prod
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, hessp=rosen_hess_prod)
    >>> result.success, result.x.round(4)
    (True, array([1., 1.]))
    """
    return Solver(*arguments, **keywords)._complete()
