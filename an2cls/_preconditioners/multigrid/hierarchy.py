"""Builds the levels of a V-cycle, on new prolongators or on those of an earlier matrix."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.operators import Apply
from ..._linalg.space import Space
from ...kernels import multigrid as kernels
from ...kernels.jit import Array
from ..matrices import positive_diagonal, shares
from .aggregation import smoothed_prolongator
from .level import Smoother, Sweeps, Transfer, definite_inverse, v_cycle
from .products import as_csr, product, transposed, with_row_blocks

# The coarsest level is solved by its eigenvalues. Heuristic: smaller levels are all overhead, and
# the eigenvalues take cubic time.
MAX_COARSEST_SIZE = 100
# The bytes on all levels, over those on the finest. Heuristic: it stops the fill on graphs that are
# unlike a mesh.
MAX_COMPLEXITY = 12
VECTOR_BYTES = 32  # for each unknown of a level: its scale, right-hand side, solution and residual
PROLONGATOR_BYTES = 20  # for each entry: at most 12 in P, which is kept for reuse, and 8 in Pᵀ
MATRIX_BYTES = 12  # for each entry of a coarse matrix


class Hierarchy(NamedTuple):
    cycle: Apply
    prolongators: list[Any]  # in BSR format
    nbytes: float
    is_smoother_only: bool  # whether the finest level is neither coarsened nor solved


def build_hierarchy(
    space: Space,
    matrix: sp.csr_array,
    diagonal: Array,
    size: int,
    max_memory: float,
    null: Array | None,
    prolongators: Sequence[Any] = (),
) -> Hierarchy:
    """Coarsen for the columns of `null` on nodes of this size, or else reuse `prolongators`."""
    sweeps: list[Sweeps] = []
    scales: list[Array] = []
    restrictors: list[sp.csr_array] = []
    used: list[Any] = []
    nbytes = 0.0
    while diagonal.size > MAX_COARSEST_SIZE:
        level = Smoother(space, matrix, diagonal)
        sweeps.append(level.sweeps)
        scales.append(level.scale)
        nbytes += level.sweeps.nbytes + VECTOR_BYTES * diagonal.size
        if not used:
            max_memory = min(max_memory, MAX_COMPLEXITY * nbytes)
        p = prolongators[len(used)] if len(used) < len(prolongators) else None
        if null is not None:
            found = smoothed_prolongator(space, level.matrix, level.diagonal, size, null)
            p, null = found or (None, None)
        if p is None:
            break
        rows, p_bytes = with_row_blocks(p), PROLONGATOR_BYTES * p.nnz
        restrictor = transposed(space, rows)
        max_entries = (max_memory - nbytes - p_bytes) / MATRIX_BYTES
        matrix = product(space, restrictor, level.matrix, rows, max_entries=max_entries)
        del level  # with its copy of the matrix
        if matrix is None:
            break
        matrix, size, nbytes = as_csr(matrix), p.blocksize[1], nbytes + p_bytes
        diagonal = positive_diagonal(space, matrix)
        restrictors.append(as_csr(restrictor))
        used.append(p)

    if len(sweeps) > len(used):  # the coarsest level is only smoothed
        cycle = v_cycle(sweeps[-1], None, np.copy, diagonal.size)
    else:
        scales.append(1 / np.sqrt(diagonal))
        cycle = definite_inverse(scales[-1][:, None] * matrix.toarray() * scales[-1])
        nbytes += 8 * diagonal.size**2
    for k in reversed(range(len(used))):
        transfer = Transfer(space, restrictors.pop(), scales[k], scales[k + 1])
        cycle = v_cycle(sweeps[k], transfer, cycle, scales[k].size)
    return Hierarchy(_unscaled(space, cycle, scales[0]), used, nbytes, bool(sweeps and not used))


def _unscaled(space: Space, cycle: Apply, scale: Array) -> Apply:
    """Return the cycle in the original variables."""
    pieces = shares(space, scale.size, scale.size)

    def rescale(v: Array, out: Array) -> Array:
        space.map(kernels.rescale, pieces, scale, v, out)
        return out

    b = np.empty(scale.size)
    return lambda v: rescale(cycle(rescale(v, b)), np.empty(scale.size))
