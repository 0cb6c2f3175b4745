"""The prolongator P: the near-null vectors restricted to each aggregate, then smoothed."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyamg.aggregation import fit_candidates, standard_aggregation

from ..._linalg.space import Space
from ...kernels import csr
from ...kernels import multigrid as kernels
from ...kernels.jit import Array
from ..matrices import (
    by_rows,
    diagonal_of,
    fixed_random_vector,
    inner,
    scaled,
    times,
    with_entries,
)
from .products import as_csr, product, with_row_blocks

# A connection is strong from this fraction of the node's largest. 0.25 is the customary threshold
# of classical AMG. The one for the norms of blocks is heuristic.
STRENGTH_THRESHOLD, BLOCK_STRENGTH_THRESHOLD = 0.25, 0.1
# Of the unknowns on one level to those on the level above. All levels then have at most 4n.
MAX_COARSENING_RATIO = 0.75
POWER_ITERATIONS = 6  # for the spectral radius of D⁻¹A, which is needed only roughly; heuristic
JACOBI_WEIGHT = 4 / 3  # over that radius, as in Vaněk, Mandel and Brezina


def smoothed_prolongator(
    space: Space, matrix: sp.csr_array, diagonal: Array, size: int, null: Array
) -> tuple[Any, Array] | None:
    """Return P in blocks and the coarse near-null vectors, or None if there is no useful P.

    There are `size` unknowns at a node.
    """
    if size == 1:
        graph = _strong_connections(space, matrix, diagonal, STRENGTH_THRESHOLD)
    else:
        graph = _node_graph(space, matrix, diagonal, size)
        norms = diagonal_of(space, graph)
        graph = _strong_connections(space, graph, norms, BLOCK_STRENGTH_THRESHOLD)
    aggregates, roots = standard_aggregation(sp.csr_matrix(graph))  # PyAMG 5.2 takes no array
    if not 0 < roots.size * null.shape[1] < MAX_COARSENING_RATIO * diagonal.size:
        return None
    tentative, coarse_null = fit_candidates(aggregates, null)
    if size == 1:
        smoother = _jacobi_step(space, graph, diagonal, _weak_sums(space, matrix, graph, null))
    else:
        smoother = _jacobi_step(space, with_entries(matrix, matrix.data.copy()), diagonal, 0.0)
    prolongator = product(space, smoother, with_row_blocks(tentative))
    if prolongator is None or not np.isfinite(prolongator.data).all():
        return None
    return prolongator, coarse_null


def _node_graph(space: Space, matrix: sp.csr_array, diagonal: Array, size: int) -> sp.csr_array:
    """Return the norm of each block of the matrix, once that is scaled to a unit diagonal."""
    n, scale = diagonal.size, 1 / np.sqrt(diagonal)
    squares = scaled(space, matrix, scale, scale)
    squares.data *= squares.data
    # Merge the rows of each node, and then its columns.
    parts = squares.data, squares.indices, squares.indptr[::size].copy()
    index = np.arange(n + 1, dtype=np.int32)
    nodes = sp.csr_array((np.ones(n), index[:-1] // size, index))
    graph = as_csr(product(space, sp.csr_array(parts, (n // size, n)), nodes))
    return with_entries(graph, np.sqrt(graph.data))


def _strong_connections(
    space: Space, graph: sp.csr_array, diagonal: Array, threshold: float
) -> sp.csr_array:
    scale, cutoff = 1 / np.sqrt(diagonal), np.empty(diagonal.size)
    is_strong, indptr = np.empty(graph.nnz, bool), np.zeros(diagonal.size + 1, np.int32)
    by_rows(space, kernels.find_cutoffs, graph, scale, threshold, cutoff)
    by_rows(space, kernels.mark_strong, graph, scale, cutoff, is_strong, indptr[1:])
    np.cumsum(indptr, out=indptr)
    indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    by_rows(space, kernels.copy_marked, graph, is_strong, (indptr, indices, data))
    return sp.csr_array((data, indices, indptr), graph.shape)


def _weak_sums(
    space: Space, matrix: sp.csr_array, strong: sp.csr_array, null: Array
) -> Array | float:
    """Return what the diagonal must gain for `strong` to act on the first of `null` as A does.

    Smoothing by the strong connections alone keeps P sparse.
    """
    if strong.nnz == matrix.nnz:
        return 0.0
    v = null[:, 0]
    with np.errstate(all="ignore"):
        return np.nan_to_num((times(space, matrix, v) - times(space, strong, v)) / v, copy=False)


def _jacobi_step(
    space: Space, matrix: sp.csr_array, diagonal: Array, gain: Array | float
) -> sp.csr_array:
    """Overwrite A, whose diagonal is D, with I - ωD⁻¹(A + diag(gain))."""
    ratios = 1 + np.clip(gain, -diagonal, diagonal) / diagonal
    by_rows(space, csr.replace_diagonal, matrix, 1 / diagonal, ratios, matrix.data)
    weight = JACOBI_WEIGHT / _spectral_radius(space, matrix, diagonal)
    factors = np.full(diagonal.size, -weight)
    by_rows(space, csr.replace_diagonal, matrix, factors, 1 - weight * ratios, matrix.data)
    return matrix


def _spectral_radius(space: Space, jacobi: sp.csr_array, diagonal: Array) -> float:
    """Estimate that of `jacobi` = D⁻¹A, which is symmetric in the inner product of D."""
    root = np.sqrt(diagonal)
    v = before = fixed_random_vector(diagonal.size) / root
    for _ in range(POWER_ITERATIONS):
        before, v = v, times(space, jacobi, v)
    v, before = root * v, root * before
    return max(math.sqrt(inner(v, v) / (inner(before, before) or 1.0)), 1.0)
