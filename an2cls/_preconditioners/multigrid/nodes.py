"""Finds which unknowns share a node, as the components of a displacement do.

Moving one component alike at every node costs almost no energy. So a guess at each unknown's
component is right if, in a typical row, the entries of each component sum to little.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...kernels.jit import Array

BLOCK_SIZES = 6, 5, 4, 3, 2  # a shell or a beam has six unknowns at a node
SAMPLED_ROWS = 200  # gives the fraction of rows that fit a guess with a standard error under 0.04
# A row fits a guess if, relative to its diagonal entry, the sums by component are at most
# MAX_ROW_SUM, and the entries of other components at least MIN_COUPLING. Without such coupling,
# each component is a scalar problem. Both are heuristic.
MAX_ROW_SUM, MIN_COUPLING = 0.2, 0.1


class Nodes(NamedTuple):
    size: int = 1
    place: Array | None = None  # size·node + component for each unknown, unless that is its index


def nodes_of(matrix: sp.csr_array) -> Nodes:
    n = matrix.shape[0]
    rows = np.unique(np.random.default_rng(0).integers(n, size=SAMPLED_ROWS))
    sample, diagonal = matrix[rows].tocoo(), abs(matrix.diagonal()[rows])
    coupled = np.bincount(sample.row, sample.data != 0, rows.size) > 1  # not fixed by a bound
    best, best_fraction = Nodes(), 1 / 2
    for size, place in _guesses(matrix) if coupled.any() else ():
        part = place[sample.col] % size
        sums = np.bincount(size * sample.row + part, sample.data, size * rows.size)
        cross_entries = abs(sample.data) * (part != place[rows[sample.row]] % size)
        sums_vanish = abs(sums).reshape(-1, size).sum(axis=1) <= MAX_ROW_SUM * diagonal
        has_coupling = np.bincount(sample.row, cross_entries, rows.size) > MIN_COUPLING * diagonal
        fraction = (sums_vanish & has_coupling)[coupled].mean()
        if fraction > best_fraction:
            in_order = n % size == 0 and (place == np.arange(n)).all()
            best, best_fraction = Nodes(size, None if in_order else place), fraction
            if best_fraction == 1:
                break
    return best


def _guesses(matrix: sp.csr_array) -> Iterator[tuple[int, Array]]:
    n = matrix.shape[0]
    index = np.arange(n)
    sizes = [size for size in BLOCK_SIZES if n % size == 0]
    for size in sizes:  # node by node; a divisor of the true size would pass too
        yield size, index
    for size in reversed(sizes):  # component by component; here a multiple would
        yield size, index.reshape(-1, size).T.ravel()
    if guess := _guess_from_pattern(matrix):
        yield guess


def _guess_from_pattern(matrix: sp.csr_array) -> tuple[int, Array] | None:
    """Take neighbouring rows with the same columns for a node. Some may have lost components."""
    n = matrix.shape[0]
    column_hashes = np.random.default_rng(0).integers(2**20, size=n).astype(float)
    pattern = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    firsts = np.flatnonzero(np.diff(pattern @ column_hashes, prepend=-1.0))
    lengths = np.diff(firsts, append=n)
    size = int(np.bincount(lengths, lengths).argmax())
    if size not in BLOCK_SIZES or lengths.max() > size:
        return None
    node = np.arange(firsts.size).repeat(lengths)
    part, whole = np.arange(n) - firsts[node], lengths[node] == size
    # A row's most negative sum is over its own component of the complete nodes around it.
    sums = matrix[np.flatnonzero(~whole)] @ (np.eye(size)[part] * whole[:, None])
    part[~whole] = sums.argmin(axis=1)
    place = size * node + part
    repeated = np.ones(n, bool)
    repeated[np.unique(place, return_index=True)[1]] = False
    place[repeated] = size * (firsts.size + np.arange(repeated.sum())) + part[repeated]
    return size, place
