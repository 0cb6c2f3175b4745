"""Builds the levels of a V-cycle, on new interpolations or on those of an earlier matrix."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.operators import Apply
from ...kernels.jit import Array
from ..entries import arrays
from .aggregation import interpolation
from .level import Level, definite_inverse

COARSEST = 40, 400  # the range of the order from which a level is solved by its eigenvalues
AFFORDABLE = 0.25  # that order, over the root of the entries of H
MAX_COMPLEXITY = 8  # bytes on all levels, over those of the first
SWEEPS = 2  # on the near-null vectors, which fit them to the boundary


class Hierarchy(NamedTuple):
    cycle: Apply
    ups: list[Any]  # the interpolations, in blocks
    nbytes: float


def build_hierarchy(
    matrix: sp.csr_array, size: int, max_memory: float, null: Array | None, ups: Sequence[Any] = ()
) -> Hierarchy:
    """Coarsen for the columns of `null` on nodes of this size, or else reuse `ups`."""
    coarsest = np.clip(AFFORDABLE * math.sqrt(matrix.nnz), *COARSEST)
    stages: list[Any] = []
    used: list[Any] = []
    nbytes = 0.0
    while matrix.shape[0] > coarsest:
        level = Level(matrix)
        apply: Apply = partial(level.cycle, None, 0, np.copy)
        nbytes += level.nbytes
        max_memory = min(max_memory, MAX_COMPLEXITY * nbytes) if not stages else max_memory
        blocks = _with_diagonal(matrix, level.diagonal).tobsr((size, size))
        up = ups[len(used)] if len(used) < len(ups) else None
        if null is not None:
            null = null if used else np.column_stack([level.relaxed(v, SWEEPS) for v in null.T])
            up, null = interpolation(blocks, level.diagonal, null) or (None, None)
        if up is None:
            break
        coarse = up.T @ (blocks @ up)
        held = 12 * up.nnz + 8 * up.nnz * (size > 1)
        if nbytes + held + 12 * coarse.nnz > max_memory:
            break
        matrix, size, nbytes = coarse.tocsr(), up.blocksize[1], nbytes + held
        matrix.sort_indices()
        stages.append(partial(level.cycle, arrays(up.tocsr()), up.shape[1]))
        used.append(up)
    else:
        apply, nbytes = definite_inverse(matrix), nbytes + 8 * matrix.shape[0] ** 2
    for stage in reversed(stages):
        apply = partial(stage, apply)
    return Hierarchy(apply, used, nbytes)


def _with_diagonal(matrix: sp.csr_array, diagonal: Array) -> sp.csr_array:
    old = matrix.diagonal()
    if not old.all():  # some have no place
        matrix = matrix + sp.diags_array(diagonal * (old == 0), format="csr")
    matrix = sp.csr_array((matrix.data.copy(), matrix.indices, matrix.indptr), matrix.shape)
    matrix.setdiag(diagonal)
    return matrix
