"""Checks the keywords that need more than a line for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arguments import choice, generator, real_array, whole_number
from .._linalg.distributed import Distributed
from .._linalg.operators import is_operator
from .._linalg.space import Space
from .._method.parameters import PRESETS, Parameters
from ..kernels.jit import Array

MAXITER, MAX_MEMORY = 5000, 2**30  # the defaults


def parameters_of(preset: Any) -> Parameters:
    return preset if isinstance(preset, Parameters) else PRESETS[choice("preset", preset, PRESETS)]


def seed_of(rng: Any) -> int:
    return 0 if rng is None else int(generator(rng).integers(2**63))


def optional_flag(name: str, value: Any) -> bool | None:
    if not (value is None or isinstance(value, bool | np.bool_)):
        raise TypeError(f"{name} must be True, False or None, not {value!r}")
    return None if value is None else bool(value)


def pattern_of(sparsity: Any, n: int) -> Any:
    """Check `hess_sparsity`, without a copy: it may be too large for max_memory."""
    if sparsity is None:
        return None
    is_real_array = type(sparsity) is np.ndarray and sparsity.dtype.kind in "biuf"
    if not (is_real_array or sp.issparse(sparsity)):
        sparsity = real_array(sparsity, "hess_sparsity")
    if sparsity.shape != (n, n):
        raise ValueError(f"hess_sparsity has shape {sparsity.shape}, but must have shape {(n, n)}")
    return sparsity


def block_size_of(value: Any, n: int) -> int | None:
    size = whole_number("block_size", value)
    if size and n % size:
        raise ValueError(f"block_size must divide the {n} entries of x0, which {size} does not")
    return size


def near_null_of(value: Any, n: int) -> Array | None:
    if value is None:
        return None
    vectors = np.array(real_array(value, "near_null"))
    vectors = vectors[:, None] if vectors.shape == (n,) else vectors
    if vectors.shape[:-1] != (n,) or not (np.isfinite(vectors).all() and vectors.any()):
        raise ValueError(f"near_null must be finite, not zero, and of shape ({n}, k)")
    return vectors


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
