"""Builds the levels of a V-cycle, on new prolongators or on those of an earlier matrix."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.operators import Apply
from ...kernels.jit import Array
from ..matrices import arrays
from .aggregation import smoothed_prolongator
from .level import Level, definite_inverse

# The coarsest level is solved by its eigenvalues. Heuristic: smaller levels are all overhead, and
# the eigenvalues take cubic time.
MAX_COARSEST_SIZE = 100
# The bytes on all levels, over those on the finest. Heuristic: it stops the fill on graphs that are
# unlike a mesh.
MAX_COMPLEXITY = 8


class Hierarchy(NamedTuple):
    cycle: Apply
    prolongators: list[Any]  # in BSR format
    nbytes: float
    is_smoother_only: bool  # whether the finest level is neither coarsened nor solved


def build_hierarchy(
    matrix: sp.csr_array,
    size: int,
    max_memory: float,
    null: Array | None,
    prolongators: Sequence[Any] = (),
) -> Hierarchy:
    """Coarsen for the columns of `null` on nodes of this size, or else reuse `prolongators`."""
    stages: list[Any] = []
    used: list[Any] = []
    nbytes = 0.0
    while matrix.shape[0] > MAX_COARSEST_SIZE:
        level = Level(matrix)
        apply: Apply = partial(level.cycle, None, 0, np.copy)
        nbytes += level.nbytes
        is_finest = not stages
        if is_finest:
            max_memory = min(max_memory, MAX_COMPLEXITY * nbytes)
        blocks = _with_diagonal(matrix, level.diagonal).tobsr((size, size))
        p = prolongators[len(used)] if len(used) < len(prolongators) else None
        if null is not None:
            p, null = smoothed_prolongator(blocks, level.diagonal, null) or (None, None)
        if p is None:
            break
        coarse = p.T @ (blocks @ p)
        # P is kept in CSR format, and a copy of its values too if it has blocks.
        p_bytes = (20 if size > 1 else 12) * p.nnz
        if nbytes + p_bytes + 12 * coarse.nnz > max_memory:
            break
        matrix, size, nbytes = coarse.tocsr(), p.blocksize[1], nbytes + p_bytes
        matrix.sort_indices()
        stages.append(partial(level.cycle, arrays(p.tocsr()), p.shape[1]))
        used.append(p)
    else:
        apply, nbytes = definite_inverse(matrix), nbytes + 8 * matrix.shape[0] ** 2
    is_smoother_only = not stages and matrix.shape[0] > MAX_COARSEST_SIZE
    for stage in reversed(stages):
        apply = partial(stage, apply)
    return Hierarchy(apply, used, nbytes, is_smoother_only)


def _with_diagonal(matrix: sp.csr_array, diagonal: Array) -> sp.csr_array:
    old = matrix.diagonal()
    if not old.all():  # some are not stored
        matrix = matrix + sp.diags_array(diagonal * (old == 0), format="csr")
    matrix = sp.csr_array((matrix.data.copy(), matrix.indices, matrix.indptr), matrix.shape)
    matrix.setdiag(diagonal)
    return matrix
