"""The sparsity pattern of a symmetric operator, from its products alone.

Each column gets a random node z on the unit circle. Products with 1, Re z, Im z, Re z², ... give
each row the moments of its entries, from which Prony's method names their nodes. An unknown entry
takes two moments, and one that another row has named by symmetry takes one. At least one more
checks the residual. No value passes from row to row, so neither do rounding errors.

The method is cheap and well conditioned only for a few entries. So the columns are dealt into
groups, each with its own products, and a cell is the part of a row in one group.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..kernels import pattern as kernels
from ..kernels.jit import TINY, Array
from .colouring import symmetric_pattern

LONGEST_ROW = 100  # that counts as sparse,
FULLEST_ROW = 0.05  # and its share of the columns
SAMPLE = 32  # unit entries in a product, at most,
SAMPLE_SHARE = 1 / 400  # and their share, which keeps their columns mostly apart
SAMPLES = 2  # the first may hold a dense column
DUST = 1e-12  # of the largest entry of a product

CELL = 18  # entries in a typical cell, at most
MOST_MOMENTS = 64
NOISE = 1e-15  # of a product, relative to the row
RESIDUAL = 1e-10  # below which a cell has no more entries
MARGIN = 100.0  # by which the next column must fit worse, for an entry's own to be sure
SKEW = 1e-11  # products that are less symmetric than this are too inexact to decode
SLIGHT = 1e-7  # an entry this small in its row is left out, if its column is in doubt
ENOUGH = 0.01  # the share of cells that may stay open
STALLED = 0.05  # new entries for each open cell, in an attempt that ends the search
SPARE = 10  # moments beyond two for each expected entry, by which half the cells must be closed
BYTES = 32  # for the moments, for each entry allowed; they are copied as they grow


def row_length(apply: Callable[[Array], Array], n: int, rng: np.random.Generator) -> float:
    """Estimate the entries in a typical row. Return inf if they are too many or not finite."""
    sample = min(math.ceil(SAMPLE_SHARE * n), SAMPLE)
    for _ in range(SAMPLES):
        v = np.zeros(n)
        v[rng.choice(n, sample, replace=False)] = rng.uniform(1, 2, sample)
        sizes = np.abs(apply(v))
        if not np.isfinite(sizes).all():
            break
        for floor in (0.0, DUST * sizes.max()):  # where zeros are exact, tiny entries are real
            share = np.count_nonzero(sizes > floor) / n
            length = -n * math.log1p(-share) / sample if share < 1 else math.inf  # columns overlap
            if length <= min(LONGEST_ROW, FULLEST_ROW * n):
                return max(length, 1.0)
    return math.inf


class _Moments:
    """The products so far: a row for each cell, and a column for each moment."""

    def __init__(
        self, apply: Callable[[Array], Array], n: int, groups: int, rng: np.random.Generator
    ):
        places = rng.permutation(n)
        nodes = np.exp(2j * np.pi * places / n)
        self.columns = nodes, places, np.argsort(places)
        self.table, self.scales = np.empty((n * groups, 0)), np.full(n, TINY)
        self._apply, self._groups, self._group = apply, groups, places % groups
        self._power = rng.choice([-1 + 0j, 1], n)  # with signs, since many rows sum to zero
        self._last = np.zeros(n), np.zeros(n)  # a vector and its product

    def extend(self, size: int) -> bool:
        """Take products up to `size` moments. Return False if they cannot be decoded."""
        groups, old = self._groups, self.table.shape[1]
        table = np.empty((len(self.table), size))
        table[:, :old], self.table = self.table, table
        for m in range(old, size):
            if m % 2:
                self._power *= self.columns[0]
            part = self._power.real if m % 2 or m == 0 else self._power.imag
            for group in range(groups):
                v = np.where(self._group == group, part, 0.0)
                product = np.array(self._apply(v.copy()), float)
                if not (np.isfinite(product).all() and self._is_symmetric(v, product)):
                    return False
                table[group::groups, m] = product
                np.maximum(self.scales, np.abs(product), out=self.scales)
        return True

    def _is_symmetric(self, v: Array, product: Array) -> bool:
        (u, earlier), self._last = self._last, (v, product)
        size = max(np.abs(product).max(), np.abs(earlier).max())
        return bool(abs(np.sum(u * product - v * earlier)) <= SKEW * math.sqrt(v.size) * size)


def find_pattern(
    apply: Callable[[Array], Array],
    n: int,
    row_length: float,
    rng: np.random.Generator,
    budget: int,
    max_entries: int,
) -> tuple[Array, Array] | None:
    """Return indptr and indices as `symmetric_pattern` does, from at most `budget` products.

    Return None if more than a little is missing, or if there are over `max_entries` entries.
    """
    if not n * row_length <= max_entries:
        return None
    groups = math.ceil(row_length / CELL)
    cells = n * groups
    most = min(budget // groups, MOST_MOMENTS, BYTES * max_entries // (8 * cells))
    size = math.ceil(row_length / groups) + 1
    if size > most:
        return None
    moments = _Moments(apply, n, groups, rng)
    states = np.full(cells, kernels.OPEN, np.int8)
    entries = np.empty((min(max_entries // 2, cells * most // 2), 3), np.int64)
    found, total = (states, np.full(cells, -1), entries), 0
    work = np.empty((kernels.WORK_ROWS + most, 2 * most))
    scratch = (
        np.empty(cells, np.int64),
        work,
        np.empty_like(work, complex),
        np.empty(most, np.int64),
    )
    limits = NOISE, RESIDUAL, SLIGHT, MARGIN
    while True:
        if not moments.extend(size):
            return None
        before = total
        total = kernels.decode(
            moments.table, moments.scales, moments.columns, found, total, limits, *scratch
        )
        if total < 0:
            return None
        # An entry is missing only if its cell and that of its mirror image are both open.
        unsolved = np.count_nonzero(states != kernels.CLOSED)
        stalled = size % 2 and total - before <= STALLED * unsolved  # Prony takes moments in pairs
        if not unsolved or (stalled and unsolved <= ENOUGH * cells) or size == most:
            break
        if size >= 2 * row_length / groups + SPARE and 2 * unsolved > cells:
            return None
        size += 1
    if unsolved > ENOUGH * cells:
        return None
    del moments
    pairs = entries[:total, kernels.ROW], entries[:total, kernels.COLUMN]
    indptr, indices = symmetric_pattern(sp.coo_array((np.ones(total, bool), pairs), shape=(n, n)))
    return (indptr, indices) if indices.size <= max_entries else None
