"""Checks the arguments of `least_squares`. Each error names the argument."""

import math
import multiprocessing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from .._base.arguments import choice, number, real_array, starting_point
from .._least_squares.columns import ColouredColumns, DenseColumns
from .._least_squares.losses import LOSSES, Loss
from .._least_squares.residuals import Mapper
from .._method.goal import Goal
from ..kernels.jit import Array
from .options import MAXITER

METHODS = "trf", "dogbox", "lm"


class WithArguments(NamedTuple):
    """A function of x alone, which can be pickled if its parts can."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    def __call__(self, x: Array) -> Any:
        return self.function(x, *self.args, **self.kwargs)


def start_of(x0: Any) -> Array:
    if np.iscomplexobj(x0):
        raise ValueError("x0 must be real")
    x = np.atleast_1d(starting_point(x0))
    if x.ndim > 1 or not x.size:
        raise ValueError(f"x0 must be a number or a vector, not of shape {x.shape}")
    return x


def limits_of(bounds: Any, n: int) -> tuple[Array, Array]:
    """Here SciPy's `bounds` are a pair of vectors, and not a sequence of pairs."""
    match bounds:
        case Bounds():  # it holds a single limit as a vector of one
            limits = [np.squeeze(bounds.lb), np.squeeze(bounds.ub)]
        case _ if hasattr(bounds, "__len__") and len(bounds) == len(("lower", "upper")):
            limits = list(bounds)
        case _:
            raise ValueError("bounds must be a Bounds, or a pair (lower, upper)")
    lower, upper = (_one_for_each(real_array(limit, "bounds"), n, "bounds") for limit in limits)
    if (is_wrong := ~(lower <= upper)).any():
        i = is_wrong.argmax()
        raise ValueError(f"bounds has the limits {lower[i]} and {upper[i]} for parameter {i}")
    return lower, upper


def _one_for_each(values: Array, n: int, name: str) -> Array:
    if values.shape not in ((), (n,)):
        raise ValueError(f"{name} has shape {values.shape}, but there are {n} parameters")
    return np.full(n, values)


def check_hints(method: Any, x_scale: Any, tr_solver: Any, tr_options: Any, n: int) -> None:
    """These choose among SciPy's algorithms. They have no effect here, but must make sense."""
    choice("method", method, METHODS)
    if tr_solver is not None:
        choice("tr_solver", tr_solver, ("exact", "lsmr"))
    if not isinstance(tr_options, Mapping | None):
        raise TypeError(f"tr_options must be a dict, not {tr_options!r}")
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return
    scale = np.asarray(x_scale)
    if scale.dtype.kind not in "iuf" or not ((scale > 0) & (scale < math.inf)).all():
        raise ValueError(f"x_scale must be 'jac' or positive numbers, not {x_scale!r}")
    _one_for_each(scale, n, "x_scale")


def loss_of(loss: Any, f_scale: Any) -> Loss:
    rho = loss if callable(loss) else LOSSES[choice("loss", loss, LOSSES)]
    scale = number("f_scale", f_scale, 1.0)
    if rho and not 0 < scale < math.inf:
        raise ValueError(f"f_scale must be positive, not {f_scale!r}")
    return Loss(rho, scale)


def relative_step_of(diff_step: Any, n: int) -> Array | None:
    if diff_step is None:
        return None
    steps = _one_for_each(real_array(diff_step, "diff_step"), n, "diff_step")
    if not np.isfinite(steps).all():
        raise ValueError("diff_step holds NaN or inf")
    return steps


def columns_of(sparsity: Any, shape: tuple[int, int]) -> DenseColumns:
    if sparsity is None:
        return DenseColumns()
    if not sp.issparse(sparsity):
        sparsity = np.atleast_2d(real_array(sparsity, "jac_sparsity"))
    if sparsity.shape != shape:
        raise ValueError(f"jac_sparsity has shape {sparsity.shape}, but must have shape {shape}")
    pattern = sp.csr_array(sparsity != 0)
    pattern.sum_duplicates()
    return ColouredColumns(pattern)


def goal_of(ftol: Any, xtol: Any, gtol: Any, method: str, maxiter: Any) -> Goal:
    """The default test always holds too, since a relative `ftol` cannot end an exact fit."""
    ftol, gtol = number("ftol", ftol, 0.0), number("gtol", gtol, 0.0)
    if method == "lm":  # MINPACK's gtol bounds the cosine between r and the columns of J
        ftol, gtol = max(ftol, gtol * gtol), 0.0
    return Goal(
        gtol=gtol,
        gtol_given=gtol > 0,
        gtol_rel=0.0,
        ftol=ftol,
        xtol=number("xtol", xtol, 0.0),
        uses_default_test=True,
        maxiter=number("maxiter", maxiter, MAXITER),
        second_order=None,
        hess_tol=math.nan,
        seed=0,
        norm=math.inf,
    )


@contextmanager
def mapper_of(workers: Any) -> Iterator[Mapper]:
    """As in SciPy, `workers` is a function like `map`, a number of processes, or -1 for all."""
    if callable(workers):
        yield workers
    elif workers is None or workers == 1:
        yield map
    elif isinstance(workers, int | np.integer) and (workers > 1 or workers == -1):
        with multiprocessing.Pool(None if workers == -1 else int(workers)) as pool:
            yield pool.map
    else:
        raise ValueError(f"workers must be a function like map, a count or -1, not {workers!r}")
