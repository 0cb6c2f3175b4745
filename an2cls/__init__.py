"""Minimise large, smooth, nonconvex functions by the regularised Newton method AN2CLS."""

from ._minimize import minimize
from ._parameters import Parameters
from ._solver import Solver
from ._status import Status

__all__ = ["Parameters", "Solver", "Status", "minimize"]
