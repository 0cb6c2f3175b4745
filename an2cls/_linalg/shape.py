"""Estimates of the diameter and separator size of a matrix's graph, by breadth-first search."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

SAMPLED_ROWS = 64  # gives the fraction of repeated rows with a standard error of at most 0.06
# Nested dissection takes O(n·w) flops on a plane mesh of n unknowns and width w, and O(w³) on a
# solid one. The coefficients are heuristic.
FLOPS_2D, FLOPS_3D = 30, 4


class GraphShape(NamedTuple):
    diameter: int  # the levels of the search; unpreconditioned Lanczos needs about as many steps
    width: float  # the mean size of a level, which is about that of a separator
    flops: float  # of a Cholesky factorisation, roughly
    has_blocks: bool  # whether there seem to be several unknowns at a node


def shape_of(matrix: Any) -> GraphShape:
    n, lengths = matrix.shape[0], np.diff(matrix.indptr)
    start = int(np.where(lengths > 1, lengths, n + 1).argmin())  # a short row tends to be a corner
    order, predecessors = breadth_first_order(matrix, start)
    diameter, node = 1, order[-1]
    while (node := predecessors[node]) >= 0:
        diameter += 1
    width = len(order) / diameter
    flops = max(FLOPS_2D * n * width, FLOPS_3D * width**3)
    return GraphShape(diameter, width, flops, _has_blocks(matrix))


def _has_blocks(matrix: Any) -> bool:
    """Whether a quarter of the rows have the columns of the next. With blocks, half or more do."""
    indptr, indices, n = matrix.indptr, matrix.indices, matrix.shape[0]
    rows = np.linspace(0, n - 2, min(SAMPLED_ROWS, n - 1)).astype(int).tolist()
    pairs = (
        (indices[indptr[i] : indptr[i + 1]], indices[indptr[i + 1] : indptr[i + 2]]) for i in rows
    )
    return sum(np.array_equal(*pair) for pair in pairs) > len(rows) / 4
