"""Turns the keyword M into a preconditioner."""

import importlib
from typing import Any

from .._base.arguments import choice
from .._problem.problem import Problem
from .base import Preconditioner
from .given import Given
from .scaling import VECTORS, Scaling

# The file and the class of each. They are imported on demand, as most solves need none of their
# kernels, and are built from the problem and max_memory.
BUILT_IN = {
    "jacobi": "Jacobi",
    "ichol": "IncompleteCholesky",
    "amg": "Multigrid",
    "lbfgs": "LimitedMemory",
}


def choose_preconditioner(
    M: Any, problem: Problem, max_memory: float, *, adapts: bool, factorised: bool
) -> Preconditioner:
    """`adapts` lets M=None choose, and `factorised` says that every step is an exact one."""
    if M is None and adapts and max_memory >= 16 * VECTORS * problem.space.widest:
        return Scaling(problem)
    if M is None or M is False:
        return Preconditioner()
    if not isinstance(M, str):
        return Given(M, problem)
    name = choice("M", M, BUILT_IN)
    kind = getattr(importlib.import_module(f".{name}", __package__), BUILT_IN[name])
    if factorised and not kind.is_matrix:
        raise ValueError(f"step='exact' needs M to be a matrix, which {name!r} is not")
    if not kind.is_local:
        problem.space.need_whole(f"M={name!r} needs a whole matrix; pass an M for your slice")
    return kind(problem, max_memory)
