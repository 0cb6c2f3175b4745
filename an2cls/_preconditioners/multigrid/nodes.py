"""Finds which unknowns share a node, as the components of a displacement do.

Moving one component alike at every node costs almost no energy. So a guess at each unknown's
component is right if, in a typical row, the entries of each component sum to little.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...kernels.jit import Array

SIZES = 6, 5, 4, 3, 2
SAMPLES = 200  # rows
SOFT = 0.2  # of the diagonal, the most that is left of those sums
BETTER = 0.1  # of the rows, that a later guess must fit beyond an earlier one
COUPLED = 0.1  # of the diagonal, the least in other components' columns: else each is a scalar


class Nodes(NamedTuple):
    size: int = 1
    place: Array | None = None  # size·node + component for each unknown, unless that is its index


def nodes_of(matrix: sp.csr_array) -> Nodes:
    n = matrix.shape[0]
    rows = np.unique(np.random.default_rng(0).integers(n, size=SAMPLES))
    sample, diagonal = matrix[rows].tocoo(), abs(matrix.diagonal()[rows])
    coupled = np.bincount(sample.row, sample.data != 0, rows.size) > 1  # as no bound holds them
    best, needed = Nodes(), 1 / 2
    for size, place in _guesses(matrix) if coupled.any() else ():
        part = place[sample.col] % size
        sums = np.bincount(size * sample.row + part, sample.data, size * rows.size)
        across = abs(sample.data) * (part != place[rows[sample.row]] % size)
        soft = abs(sums).reshape(-1, size).sum(axis=1) <= SOFT * diagonal
        mixed = np.bincount(sample.row, across, rows.size) > COUPLED * diagonal
        if (share := (soft & mixed)[coupled].mean()) > needed:
            plain = n % size == 0 and (place == np.arange(n)).all()
            best, needed = Nodes(size, None if plain else place), share + BETTER
            if needed >= 1:
                break
    return best


def _guesses(matrix: sp.csr_array) -> Iterator[tuple[int, Array]]:
    n = matrix.shape[0]
    index = np.arange(n)
    sizes = [size for size in SIZES if n % size == 0]
    for size in sizes:  # node by node; a divisor of the true size would pass too
        yield size, index
    for size in reversed(sizes):  # component by component; here a multiple would
        yield size, index.reshape(-1, size).T.ravel()
    if ragged := _ragged(matrix):
        yield ragged


def _ragged(matrix: sp.csr_array) -> tuple[int, Array] | None:
    """Take neighbouring rows with the same columns for a node. Some may have lost components."""
    n = matrix.shape[0]
    marks = np.random.default_rng(0).integers(2**20, size=n).astype(float)
    pattern = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    firsts = np.flatnonzero(np.diff(pattern @ marks, prepend=-1.0))
    lengths = np.diff(firsts, append=n)
    size = int(np.bincount(lengths, lengths).argmax())
    if size not in SIZES or lengths.max() > size:
        return None
    node = np.arange(firsts.size).repeat(lengths)
    part, whole = np.arange(n) - firsts[node], lengths[node] == size
    # A row pulls hardest on its own component of the whole nodes around it.
    pulls = matrix[np.flatnonzero(~whole)] @ (np.eye(size)[part] * whole[:, None])
    part[~whole] = pulls.argmin(axis=1)
    place = size * node + part
    repeated = np.ones(n, bool)
    repeated[np.unique(place, return_index=True)[1]] = False
    place[repeated] = size * (firsts.size + np.arange(repeated.sum())) + part[repeated]
    return size, place
