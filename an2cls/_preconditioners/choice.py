"""Turns the keyword M into a preconditioner."""

import importlib
from typing import Any, NamedTuple

from .._base.arguments import choice
from .._problem.problem import Problem
from .base import Hints, Preconditioner
from .default import DefaultPreconditioner
from .given import Given
from .lbfgs import LimitedMemory, LimitedMemoryOnGiven
from .recovered import Recovered, memory_beside, pattern_within

# The file and the class of each. They are imported on demand, as most solves need none of their
# kernels, and are built from the problem, max_memory and the hints.
BUILT_IN = {
    "jacobi": "Jacobi",
    "ichol": "IncompleteCholesky",
    "amg": "Multigrid",
    "lbfgs": "LimitedMemory",
}


class Request(NamedTuple):
    """The keywords that concern preconditioning."""

    M: Any = None
    maxcor: int | None = None
    hints: Hints = Hints()
    sparsity: Any = None  # an array or a sparse matrix of the right shape


def choose_preconditioner(
    asked: Request, problem: Problem, max_memory: float, *, step: str, adapts: bool
) -> Preconditioner:
    """If `adapts`, M=None selects a preconditioner, and a given M gets L-BFGS updates."""
    M, maxcor, hints, sparsity = asked
    if sparsity is not None:
        problem.space.need_whole("hess_sparsity would need the whole Hessian")
    if M is None and adapts and step != "exact":
        return DefaultPreconditioner(problem, max_memory, maxcor, hints, sparsity)
    if M is None or M is False:
        return Preconditioner()
    if not isinstance(M, str):
        given = Given(M, problem)
        if adapts and step == "auto":
            return LimitedMemoryOnGiven(given, problem, max_memory, maxcor)
        return given
    name = choice("M", M, BUILT_IN)
    kind = getattr(importlib.import_module(f".{name}", __package__), BUILT_IN[name])
    if step == "exact" and not kind.is_matrix:
        raise ValueError(f"step='exact' needs M to be a matrix, which {name!r} is not")
    if not kind.is_local:
        problem.space.need_whole(f"M={name!r} needs a whole matrix; pass an M for your slice")
    if kind is LimitedMemory:
        return LimitedMemory(problem, max_memory, maxcor, with_matrices=True)
    if sparsity is None:
        return kind(problem, max_memory, hints)
    pattern = pattern_within(sparsity, max_memory)
    if pattern is None:
        raise ValueError(
            f"M={name!r} needs a matrix with the pattern of hess_sparsity, which exceeds "
            f"max_memory = {max_memory:.3g} bytes; raise max_memory or leave M out"
        )
    return Recovered(kind(problem, memory_beside(pattern, max_memory), hints), problem, pattern)
