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
    """Minimise a smooth function of many unknowns by AN2CLS, a regularised Newton method.

    Call it directly, or pass it to `scipy.optimize.minimize` as ``method=an2cls.minimize``.

    If no tolerance is given, the run succeeds when its estimate of f - f* is at most about
    ``1e-12 * |f|``. Here f* is the value at a local minimum, and the estimate is gᵀH⁻¹g/2 for the
    gradient g and the Hessian H. Any tolerance that is given replaces this default test. If several
    are given, it is enough to meet one of them.

    Parameters
    ----------
    fun : callable
        The function to minimise, called as ``fun(x, *args)``.
    x0 : array_like
        The starting point, of any shape. The functions receive x in that shape.
    args : tuple, optional
        Further arguments for `fun`, `jac`, `hess` and `hessp`.
    jac : callable, True, "2-point", "3-point" or "cs", optional
        A function that returns the gradient, or True if `fun` returns both the value and the
        gradient. By default, the gradient is approximated by finite differences.
    hess : callable, matrix, LinearOperator, str or HessianUpdateStrategy, optional
        The Hessian as an array, a sparse matrix or a LinearOperator, or a function of x that
        returns one of these. By default, its products are approximated from the gradient.
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the product of the Hessian with v. It is ignored if `hess`
        is a function, a matrix or a LinearOperator.
    bounds : Bounds or sequence of (min, max) pairs, optional
        Limits on the unknowns. No function is called outside them.
    constraints : optional
        General constraints are not supported, and giving any raises ValueError.
    callback : callable, optional
        It is called after each iteration, as ``callback(xk)``, ``callback(intermediate_result)``
        or ``callback(x, state)``. It can end the run by raising StopIteration.
    ftol : float, optional
        The run succeeds when the estimate of f - f* is at most ``ftol * max(|f|, 1)``.
    xtol : float, optional
        The run succeeds when each entry of the Newton step, which estimates the error in x, is at
        most `xtol` times the size of its unknown.
    gtol : float, optional
        The run succeeds when the norm of the gradient is at most `gtol`. Unknowns that are held at
        a bound are left out.
    tol : float, optional
        It acts as `gtol`, except that a run which stalls before reaching it still succeeds if it
        passes the default test. It is ignored if `gtol` is given.
    gtol_rel : float, optional
        The run succeeds when the norm of the gradient is at most `gtol_rel` times its norm at `x0`.
    norm : float, default 2
        The order of the norm of the gradient. ``numpy.inf`` tests the largest absolute entry.
    maxiter : int, default 5000
        The largest number of iterations. A rejected step counts as one too.
    maxfev : int, optional
        The largest number of calls of `fun`. There is no limit by default.
    max_time : float, optional
        The longest time that the run may take, in seconds. There is no limit by default.
    M : matrix, LinearOperator, callable, str or False, optional
        The preconditioner, which approximates the inverse Hessian, or a function of x that returns
        it. The built-in ones are "jacobi", "ichol", "amg" and "lbfgs". By default the solver
        chooses. False turns off both preconditioning and L-BFGS steps.
    hess_sparsity : array or sparse matrix, optional
        A matrix that is nonzero wherever the Hessian can be nonzero. It lets the solver recover
        the Hessian from a few products, and build a preconditioner from it.
    block_size : int, optional
        For multigrid, the number of unknowns at each node of the mesh.
    near_null : array, optional
        For multigrid, an array whose columns the Hessian maps nearly to zero.
    step : {"auto", "krylov", "exact"}, default "auto"
        "krylov" computes Newton steps iteratively, and "exact" computes them by factorising the
        Hessian. "auto" chooses between those, and also takes L-BFGS steps, which need no Hessian.
    preset : {"default", "paper"} or Parameters, default "default"
        The constants of the method. "paper" gives the published algorithm.
    second_order : bool, optional
        By default, the solver makes a short search for a saddle point before it reports success.
        True makes it certify that no eigenvalue of the Hessian is below ``-hess_tol``, and False
        makes it do neither.
    hess_tol : float, optional
        An eigenvalue counts as negative only if it is below ``-hess_tol``. The default is at most
        ``sqrt(gtol)`` if `gtol` or `tol` is given, and at most 1e-3 otherwise.
    max_memory : float, default 2**30
        The number of bytes that may be used for L-BFGS pairs, Lanczos vectors and matrix factors.
    maxcor : int, optional
        The number of L-BFGS pairs to keep. For n unknowns, the default is 500000/n, kept between
        10 and 100.
    rng : int or Generator, optional
        The seed for the random directions in which curvature is measured. The default is fixed.
    disp : bool, optional
        Whether to print the progress. By default, it is printed only if SciPy's option `iprint` or
        `verbose` is positive.
    history : bool, default False
        Whether to keep a record of each iteration in ``result.history``.
    resume : State or path, optional
        The ``result.state`` of an earlier run, or a file that holds it, from which to continue.
    comm : mpi4py communicator, optional
        For a problem that is divided among processes. Each process passes its own slice of `x0`,
        and `fun` returns the value of the whole function on every process.
    **options
        The options of SciPy's methods, such as `maxfun` and `eps`. Those that only tune another
        method, such as `maxls`, are ignored. Any other that cannot be used gives a warning.

    Returns
    -------
    OptimizeResult
        It has SciPy's fields ``x, fun, jac, hess_inv, success, status, message, nit, nfev, njev,
        nhev``. If the run fails, ``x`` is the best point found and ``message`` says what to try.
        The following fields are added, and are None where they do not apply.

        optimality_gap
            The estimate of f - f* at ``x``.
        nprod
            The number of Hessian-vector products.
        step, preconditioner
            The names of the kind of step and of the preconditioner that were last in use.
        min_curvature
            With ``second_order=True``, an estimate of the smallest eigenvalue of the Hessian.
        active_mask, multipliers
            With `bounds`, which bound each unknown is on (-1 for the lower, 1 for the upper and 0
            for neither), and the Lagrange multipliers.
        history, state
            The list of iterations, and the checkpoint to pass as `resume`.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess_prod
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, hessp=rosen_hess_prod)
    >>> result.success, result.x.round(4)
    (True, array([1., 1.]))
    """
    return Solver(*arguments, **keywords)._complete()
