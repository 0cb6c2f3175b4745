"""What the pattern alone decides: the order of elimination and the size of the factor."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels import cholesky, ordering
from ...kernels.jit import Array

# A row with more than DENSE_ROW_FACTOR·√n entries would slow the ordering, and goes last. 10 is
# the default of AMD (Amestoy, Davis and Duff).
DENSE_ROW_FACTOR = 10
# Estimates in flops of the sparse kernel, which decide where the dense trailing block starts.
LAPACK_SPEED = 12  # dense flops in the time of one
LAPACK_CALL = 30_000  # the overhead of going through LAPACK


class Symbolic(NamedTuple):
    """The reordered lower triangle by rows, and the shape of its factor L."""

    order: Array  # the original index of each new one
    place: Array  # the new index of each original one
    indptr: Array
    indices: Array  # unsorted, with the matrix's repeats
    source: Array  # where each entry's value is in the matrix's data
    parent: Array  # the elimination tree
    counts: Array  # of L's columns, without the diagonal
    flops: float
    head: int  # the columns after this many are faster to treat as dense
    cost: float  # the time that this takes, in sparse flops


def symbolic(
    indptr: Array, indices: Array, max_entries: float, max_flops: float
) -> Symbolic | None:
    """Analyse the upper triangle of a CSR pattern, giving up as soon as L passes a limit."""
    n, max_entries, max_flops = len(indptr) - 1, float(max_entries), float(max_flops)
    rows = np.repeat(np.arange(n), np.diff(indptr))
    source = np.flatnonzero(indices >= rows)
    rows, columns = rows[source], indices[source].astype(np.intp)
    order = _order(n, rows, columns, max_entries, max_flops)
    if order is None:
        return None
    place = np.empty(n, np.intp)
    place[order] = np.arange(n)
    rows, columns = place[rows], place[columns]
    indptr, by_row = _group(n, np.maximum(rows, columns))
    indices = np.minimum(rows, columns)[by_row]
    parent, counts = np.full(n, -1, np.intp), np.zeros(n, np.intp)
    if not cholesky.count(indptr, indices, parent, np.empty_like(parent), counts, max_entries):
        return None
    work = np.concatenate([[0.0], np.square(counts + 1.0).cumsum()])
    flops = float(work[-1])
    if flops > max_flops:
        return None
    tail = np.arange(n + 1.0)[::-1]
    cost = work + tail * tail * (tail / (3 * LAPACK_SPEED) + 4)
    cost[:-1] += LAPACK_CALL
    head = int(cost.argmin())
    lower = indptr, indices, source[by_row]
    return Symbolic(order, place, *lower, parent, counts, flops, head, float(cost[head]))


def _group(n: int, keys: Array) -> tuple[Array, Array]:
    """Return where each key starts after a stable sort, and the permutation that sorts."""
    start, permutation = np.zeros(n + 2, np.intp), np.empty_like(keys)
    ordering.counting_sort(keys, start, permutation)
    return start[:-1], permutation


def _order(n: int, rows: Array, columns: Array, entries: float, flops: float) -> Array | None:
    ends = np.concatenate([rows, columns])
    start, by_vertex = _group(n, ends)
    dense = np.diff(start) > DENSE_ROW_FACTOR * math.sqrt(n)
    pool = np.empty(3 * len(ends) + n, np.intp)
    np.concatenate([columns, rows]).take(by_vertex, out=pool[: len(ends)], mode="clip")
    work, order = np.full((ordering.WORK_ROWS, n), -1, np.intp), np.empty(n, np.intp)
    ordering.simplify(start, pool, dense, np.full(n, -1, np.intp))
    if not ordering.minimum_degree(start, pool, work, order, entries, flops):
        return None
    return np.concatenate([order[~dense[order]], np.flatnonzero(dense)])
