"""Turns the keyword M into a preconditioner."""

import importlib

from .._objective import Objective
from .._options import Options, choice
from . import Preconditioner
from .given import Given
from .scaling import VECTORS, Scaling

_BUILT_IN = {
    "jacobi": "Jacobi",
    "ichol": "IncompleteCholesky",
    "amg": "Multigrid",
    "lbfgs": "LimitedMemory",
}


def make_preconditioner(objective: Objective, options: Options) -> Preconditioner:
    if not options.preconditioned:
        roomy = options.max_memory >= 16 * VECTORS * objective.space.widest
        chosen = options.M is None and options.parameters.safeguards and roomy
        return Scaling(objective) if chosen else Preconditioner()
    if not isinstance(options.M, str):
        return Given(options.M, objective)
    name = choice("M", options.M, _BUILT_IN)
    if options.step == "exact" and name != "jacobi":
        raise ValueError(f"step='exact' needs M to be a matrix, which {name!r} is not")
    if objective.space.distributed and name != "lbfgs":
        raise ValueError(f"with comm, M={name!r} needs a whole matrix; pass an M for your slice")
    module = importlib.import_module(f".{name}", __package__)
    return getattr(module, _BUILT_IN[name])(objective, options.max_memory)
