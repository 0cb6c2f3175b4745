"""The interpolation from a coarser level: near-null vectors cut up by aggregates, and smoothed."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyamg.aggregation import fit_candidates, standard_aggregation

from ...kernels import multigrid as kernels
from ...kernels.jit import Array
from ..entries import arrays, inner, noise

STRONG, STRONG_IN_BLOCKS = 0.25, 0.1  # of the largest coupling of a node
LEAST_CUT = 0.75  # a level must leave the next one at most this share of its unknowns
POWERS, MARGIN = 6, 1.1  # for the spectral radius of D⁻¹A
DAMPING = 4 / 3  # over that radius


def interpolation(matrix: Any, diagonal: Array, null: Array) -> tuple[Any, Array] | None:
    """Return P in blocks and the coarse near-null vectors, or None if there is no useful P.

    `matrix` has a block for each pair of nodes.
    """
    size = matrix.blocksize[0]
    if size == 1:
        graph = _strong(sp.csr_array(_flat(matrix), matrix.shape), diagonal, STRONG)
    else:
        graph = _node_graph(matrix, diagonal)
        graph = _strong(graph, graph.diagonal(), STRONG_IN_BLOCKS)
    aggregates, roots = standard_aggregation(sp.csr_matrix(graph))  # PyAMG 5.2 takes no array
    if not 0 < roots.size * null.shape[1] < LEAST_CUT * diagonal.size:
        return None
    rough, coarse_null = fit_candidates(aggregates, null)
    if size == 1:
        matrix = _lumped(graph, matrix, diagonal, null[:, 0])
    change = matrix @ (rough := sp.bsr_array(rough))
    factors = (DAMPING / _radius(matrix, diagonal) / diagonal).reshape(-1, size, 1)
    change.data *= factors.repeat(np.diff(change.indptr), axis=0)
    up = rough - change
    return (up, coarse_null) if np.isfinite(up.data).all() else None


def _flat(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.data.ravel(), matrix.indices, matrix.indptr


def _node_graph(matrix: Any, diagonal: Array) -> sp.csr_array:
    """Return the norm of each block of the matrix, once that is scaled to a unit diagonal."""
    scale = (1 / np.sqrt(diagonal)).reshape(-1, matrix.blocksize[0])
    scaled = matrix.data * scale.repeat(np.diff(matrix.indptr), axis=0)[:, :, None]
    scaled *= scale[matrix.indices][:, None, :]
    norms = np.sqrt(np.einsum("kij,kij->k", scaled, scaled))
    return sp.csr_array((norms, matrix.indices, matrix.indptr), (len(scale), len(scale)))


def _strong(graph: sp.csr_array, diagonal: Array, share: float) -> sp.csr_array:
    indptr, indices, data = map(np.empty_like, arrays(graph))
    out = indptr, indices, data
    kernels.keep_strong(arrays(graph), 1 / np.sqrt(diagonal), share, np.empty(diagonal.size), out)
    return sp.csr_array((data[: indptr[-1]], indices[: indptr[-1]], indptr), graph.shape)


def _lumped(strong: sp.csr_array, matrix: Any, diagonal: Array, null: Array) -> Any:
    """Move the weak couplings to the diagonal, so that P stays sparse and still fits `null`."""
    if strong.nnz == matrix.nnz:
        return matrix
    with np.errstate(all="ignore"):
        weak = np.nan_to_num((matrix @ null - strong @ null) / null)
    strong.setdiag(diagonal + np.clip(weak, -diagonal, diagonal))
    return strong.tobsr((1, 1))


def _radius(matrix: Any, diagonal: Array) -> float:
    v, growth = noise(diagonal.size) / np.sqrt(diagonal), 1.0
    for _ in range(POWERS):
        image = matrix @ (v / growth)
        v = image / diagonal
        growth = math.sqrt(inner(v, image)) or 1.0
    return max(MARGIN * growth, 1.0)
