"""Turns the keyword M into a preconditioner."""

import importlib
from typing import Any

from .._base.arguments import choice
from .._problem.problem import Problem
from .base import Preconditioner
from .given import Given
from .lbfgs import LimitedMemory, MemoryOnGiven

# The file and the class of each. They are imported on demand, as most solves need none of their
# kernels, and are built from the problem and max_memory.
BUILT_IN = {
    "jacobi": "Jacobi",
    "ichol": "IncompleteCholesky",
    "amg": "Multigrid",
    "lbfgs": "LimitedMemory",
}


def choose_preconditioner(
    M: Any, problem: Problem, max_memory: float, *, step: str, adapts: bool, maxcor: int | None
) -> Preconditioner:
    """`adapts` allows a memory of curvature that the user has not asked for."""
    if M is None or M is False:
        wanted = M is None and adapts and step != "exact"
        return (
            LimitedMemory(problem, max_memory, maxcor, eager=False) if wanted else Preconditioner()
        )
    if not isinstance(M, str):
        given = Given(M, problem)
        return (
            MemoryOnGiven(given, problem, max_memory, maxcor)
            if adapts and step == "auto"
            else given
        )
    name = choice("M", M, BUILT_IN)
    kind = getattr(importlib.import_module(f".{name}", __package__), BUILT_IN[name])
    if step == "exact" and not kind.is_matrix:
        raise ValueError(f"step='exact' needs M to be a matrix, which {name!r} is not")
    if not kind.is_local:
        problem.space.need_whole(f"M={name!r} needs a whole matrix; pass an M for your slice")
    if kind is LimitedMemory:
        return LimitedMemory(problem, max_memory, maxcor, eager=True)
    return kind(problem, max_memory)
