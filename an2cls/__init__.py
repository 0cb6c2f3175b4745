"""Minimise large, smooth, nonconvex functions by the regularised Newton method AN2CLS."""

from . import _checkout  # first, since the others need the kernels

# isort: split
from . import _moved
from ._adapters.jax import from_jax
from ._adapters.torch import from_torch
from ._base.status import Status
from ._checking.check import DerivativeReport, check_derivatives
from ._checkpoint.state import State
from ._interface.curve_fit import curve_fit
from ._interface.inverse import InverseHessian
from ._interface.least_squares import least_squares
from ._interface.minimize import minimize
from ._interface.plot import plot_history
from ._interface.solver import Solver
from ._method.history import History, Iteration
from ._method.parameters import Parameters

del _checkout, _moved

__all__ = [
    "DerivativeReport",
    "History",
    "InverseHessian",
    "Iteration",
    "Parameters",
    "Solver",
    "State",
    "Status",
    "check_derivatives",
    "curve_fit",
    "from_jax",
    "from_torch",
    "least_squares",
    "minimize",
    "plot_history",
]
