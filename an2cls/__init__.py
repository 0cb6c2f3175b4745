"""Minimise large, smooth, nonconvex functions by the regularised Newton method AN2CLS."""

from . import _checkout  # noqa: F401  # first, since the others need the kernels
from ._adapters import from_jax, from_torch
from ._check import check_derivatives
from ._minimize import minimize
from ._parameters import Parameters
from ._plot import plot_history
from ._solver import Solver
from ._state import State
from ._status import Status

__all__ = [
    "Parameters",
    "Solver",
    "State",
    "Status",
    "check_derivatives",
    "from_jax",
    "from_torch",
    "minimize",
    "plot_history",
]
