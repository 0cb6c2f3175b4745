"""What one breadth-first search tells of a sparse matrix: the length and width of its graph."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

SAMPLES = 64  # rows that are looked at for a block size
# A factor in a good order takes about this many operations: on a plane mesh of n unknowns and
# width w, the first times n·w, and on a solid one the second times w³.
PLANE, SOLID = 30, 4


class Shape(NamedTuple):
    depth: int  # edges across the graph; Lanczos needs about as many steps
    width: float  # unknowns at one distance, which is about the size of a separator
    flops: float  # of a Cholesky factorisation, roughly
    blocked: bool  # whether there seem to be several unknowns a node


def shape_of(matrix: Any) -> Shape:
    n, lengths = matrix.shape[0], np.diff(matrix.indptr)
    start = int(np.where(lengths > 1, lengths, n + 1).argmin())  # a short row tends to be a corner
    order, before = breadth_first_order(matrix, start)
    depth, node = 1, order[-1]
    while (node := before[node]) >= 0:
        depth += 1
    width = len(order) / depth
    return Shape(depth, width, max(PLANE * n * width, SOLID * width**3), _is_blocked(matrix))


def _is_blocked(matrix: Any) -> bool:
    """Whether neighbouring rows mostly have the same columns."""
    indptr, indices, n = matrix.indptr, matrix.indices, matrix.shape[0]
    rows = np.linspace(0, n - 2, min(SAMPLES, n - 1)).astype(int).tolist()
    pairs = (
        (indices[indptr[i] : indptr[i + 1]], indices[indptr[i + 1] : indptr[i + 2]]) for i in rows
    )
    return sum(np.array_equal(*pair) for pair in pairs) > len(rows) / 4
