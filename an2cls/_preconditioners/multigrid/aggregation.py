"""The prolongator P: the near-null vectors restricted to each aggregate, then smoothed."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyamg.aggregation import fit_candidates, standard_aggregation

from ...kernels import multigrid as kernels
from ...kernels.jit import Array
from ..matrices import arrays, fixed_random_vector, inner

# A connection is strong from this fraction of the node's largest. 0.25 is the customary threshold
# of classical AMG. The one for the norms of blocks is heuristic.
STRENGTH_THRESHOLD, BLOCK_STRENGTH_THRESHOLD = 0.25, 0.1
# Of the unknowns on one level to those on the level above. All levels then have at most 4n.
MAX_COARSENING_RATIO = 0.75
POWER_ITERATIONS = 6  # for the spectral radius of D⁻¹A, which is needed only roughly; heuristic
JACOBI_WEIGHT = 4 / 3  # over that radius, as in Vaněk, Mandel and Brezina


def smoothed_prolongator(matrix: Any, diagonal: Array, null: Array) -> tuple[Any, Array] | None:
    """Return P in blocks and the coarse near-null vectors, or None if there is no useful P.

    `matrix` has a block for each pair of nodes.
    """
    size = matrix.blocksize[0]
    if size == 1:
        graph = _strong_connections(
            sp.csr_array(_flat(matrix), matrix.shape), diagonal, STRENGTH_THRESHOLD
        )
    else:
        graph = _node_graph(matrix, diagonal)
        graph = _strong_connections(graph, graph.diagonal(), BLOCK_STRENGTH_THRESHOLD)
    aggregates, roots = standard_aggregation(sp.csr_matrix(graph))  # PyAMG 5.2 takes no array
    if not 0 < roots.size * null.shape[1] < MAX_COARSENING_RATIO * diagonal.size:
        return None
    tentative, coarse_null = fit_candidates(aggregates, null)
    if size == 1:
        matrix = _filtered(graph, matrix, diagonal, null[:, 0])
    tentative = sp.bsr_array(tentative)
    change = matrix @ tentative
    factors = (JACOBI_WEIGHT / _spectral_radius(matrix, diagonal) / diagonal).reshape(-1, size, 1)
    change.data *= factors.repeat(np.diff(change.indptr), axis=0)
    prolongator = tentative - change
    return (prolongator, coarse_null) if np.isfinite(prolongator.data).all() else None


def _flat(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.data.ravel(), matrix.indices, matrix.indptr


def _node_graph(matrix: Any, diagonal: Array) -> sp.csr_array:
    """Return the norm of each block of the matrix, once that is scaled to a unit diagonal."""
    scale = (1 / np.sqrt(diagonal)).reshape(-1, matrix.blocksize[0])
    scaled = matrix.data * scale.repeat(np.diff(matrix.indptr), axis=0)[:, :, None]
    scaled *= scale[matrix.indices][:, None, :]
    norms = np.sqrt(np.einsum("kij,kij->k", scaled, scaled))
    return sp.csr_array((norms, matrix.indices, matrix.indptr), (len(scale), len(scale)))


def _strong_connections(graph: sp.csr_array, diagonal: Array, threshold: float) -> sp.csr_array:
    indptr, indices, data = map(np.empty_like, arrays(graph))
    out = indptr, indices, data
    kernels.keep_strong(
        arrays(graph), 1 / np.sqrt(diagonal), threshold, np.empty(diagonal.size), out
    )
    return sp.csr_array((data[: indptr[-1]], indices[: indptr[-1]], indptr), graph.shape)


def _filtered(strong: sp.csr_array, matrix: Any, diagonal: Array, null: Array) -> Any:
    """Move the weak couplings to the diagonal, so that P stays sparse and still fits `null`."""
    if strong.nnz == matrix.nnz:
        return matrix
    with np.errstate(all="ignore"):
        weak = np.nan_to_num((matrix @ null - strong @ null) / null)
    strong.setdiag(diagonal + np.clip(weak, -diagonal, diagonal))
    return strong.tobsr((1, 1))


def _spectral_radius(matrix: Any, diagonal: Array) -> float:
    v, growth = fixed_random_vector(diagonal.size) / np.sqrt(diagonal), 1.0
    for _ in range(POWER_ITERATIONS):
        image = matrix @ (v / growth)
        v = image / diagonal
        growth = math.sqrt(inner(v, image)) or 1.0
    return max(growth, 1.0)
