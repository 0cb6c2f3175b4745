"""Checks the keywords that need more than a line for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.arguments import choice, generator
from .._linalg.distributed import Distributed
from .._linalg.operators import is_operator
from .._linalg.space import Space
from .._method.parameters import PRESETS, Parameters

MAXITER, MAX_MEMORY = 5000, 2**30  # the defaults


def parameters_of(preset: Any) -> Parameters:
    return preset if isinstance(preset, Parameters) else PRESETS[choice("preset", preset, PRESETS)]


def seed_of(rng: Any) -> int:
    return 0 if rng is None else int(generator(rng).integers(2**63))


def optional_flag(name: str, value: Any) -> bool | None:
    if not (value is None or isinstance(value, bool | np.bool_)):
        raise TypeError(f"{name} must be True, False or None, not {value!r}")
    return None if value is None else bool(value)


def spelling(value: Any) -> object:
    """Return what ranks must agree on about a function or an operator."""
    return value if isinstance(value, str | bool | None) else is_operator(value)


@contextmanager
def space_of(comm: Any) -> Iterator[Space]:
    """Give a space that has yet to `join`. An error within the block reaches every rank."""
    space = Space(0) if comm is None else Distributed(comm)
    try:
        yield space
    except BaseException:
        space.conclude(None)
        space.close()
        raise
