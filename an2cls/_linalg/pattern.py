"""The sparsity pattern of a symmetric operator, from its products alone.

Each column gets a random node z on the unit circle. Products with 1, Re z, Im z, Re z², ... give
each row the moments of its entries, from which Prony's method finds their nodes. An unknown entry
takes two moments, and one known by symmetry from another row takes one. At least one more
checks the residual. No value passes from row to row, so neither do rounding errors.

The method is cheap and well conditioned only for a few entries. So the columns are split into
groups, each with its own products, and a cell is the part of a row in one group.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..kernels import pattern as kernels
from ..kernels.jit import TINY, Array
from .colouring import symmetric_pattern

# The sparsity test.
# A row is sparse with at most this many entries, and this fraction of n. The first admits
# trilinear elasticity, with 81. The second is heuristic: it keeps a search far below n products.
MAX_ROW_LENGTH, MAX_ROW_FRACTION = 100, 0.05
# Of the columns, which one product sums. Columns of MAX_ROW_LENGTH entries then fill about a
# quarter of the rows, and so seldom overlap.
SAMPLED_FRACTION = 1 / 400
TEST_PRODUCTS = 2  # the first may include a dense column
ROUNDING_LEVEL = 1e-12  # of the largest entry of a product; some thousand times ε

# The size of the search.
MAX_MOMENTS = 64  # at two for each entry, enough for 1.7 times the largest typical cell
MOMENT_BYTES_PER_ENTRY = 32  # four moments for each entry that is allowed

# When it stops. These are heuristic: the matrix serves only as M, so a few gaps cost little.
MAX_OPEN_FRACTION = 0.01  # of the cells, in a pattern that is accepted
EXTRA_MOMENTS = 10  # beyond two for each expected entry, by which half the cells must be closed


class Precision(NamedTuple):
    """What a search asks of its products. Tolerances are relative to the size of a row."""

    noise: float  # in a moment
    max_asymmetry: float  # less symmetric products are too inexact
    max_residual: float  # a cell with a smaller residual has no more entries, and is closed
    max_dropped_entry: float  # a smaller entry is left out, if its column is ambiguous
    min_misfit_ratio: float  # a column is unambiguous if the next node fits this many times worse
    cell_entries: int  # typically; Prony's method loses accuracy quickly with the number of nodes


# The noise is a few ε, or a few √ε for differences of the gradient. The rest is heuristic, and is
# spaced so that a dropped entry is far above an accepted residual, and that far above the noise.
EXACT = Precision(1e-15, 1e-11, 1e-10, 1e-7, 100.0, 18)
DIFFERENCED = Precision(3e-8, 1e-5, 1e-5, 1e-3, 10.0, 5)


def row_length(apply: Callable[[Array], Array], n: int, rng: np.random.Generator) -> float:
    """Estimate the entries in a typical row. Return inf if they are too many or not finite."""
    sample = math.ceil(SAMPLED_FRACTION * n)
    for _ in range(TEST_PRODUCTS):
        v = np.zeros(n)
        v[rng.choice(n, sample, replace=False)] = rng.uniform(1, 2, sample)
        sizes = np.abs(apply(v))
        if not np.isfinite(sizes).all():
            break
        for floor in (0.0, ROUNDING_LEVEL * sizes.max()):  # with exact zeros, tiny entries count
            share = np.count_nonzero(sizes > floor) / n
            length = -n * math.log1p(-share) / sample if share < 1 else math.inf  # columns overlap
            if length <= min(MAX_ROW_LENGTH, MAX_ROW_FRACTION * n):
                return max(length, 1.0)
    return math.inf


class _Moments:
    """The products so far: a row for each cell, and a column for each moment."""

    def __init__(
        self,
        apply: Callable[[Array], Array],
        n: int,
        groups: int,
        rng: np.random.Generator,
        max_asymmetry: float,
    ):
        self._max_asymmetry = max_asymmetry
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
        return bool(
            abs(np.sum(u * product - v * earlier)) <= self._max_asymmetry * math.sqrt(v.size) * size
        )


def find_pattern(
    apply: Callable[[Array], Array],
    n: int,
    row_length: float,
    rng: np.random.Generator,
    max_entries: int,
    precision: Precision = EXACT,
) -> tuple[Array, Array] | None:
    """Return indptr and indices as `symmetric_pattern` does.

    Return None if more than a little is missing, or if there are over `max_entries` entries.
    """
    if not n * row_length <= max_entries:
        return None
    groups = math.ceil(row_length / precision.cell_entries)
    cells = n * groups
    moments_that_fit = MOMENT_BYTES_PER_ENTRY * max_entries // (8 * cells)
    max_size = min(MAX_MOMENTS, moments_that_fit)
    size = math.ceil(row_length / groups) + 1
    if size > max_size:
        return None
    moments = _Moments(apply, n, groups, rng, precision.max_asymmetry)
    states = np.full(cells, kernels.OPEN, np.int8)
    entries = np.empty((min(max_entries // 2, cells * max_size // 2), 3), np.int64)
    found, total = (states, np.full(cells, -1), entries), 0
    work = np.empty((kernels.WORK_ROWS + max_size, 2 * max_size))
    scratch = (
        np.empty(cells, np.int64),
        work,
        np.empty_like(work, complex),
        np.empty(max_size, np.int64),
    )
    limits = (
        precision.noise,
        precision.max_residual,
        precision.max_dropped_entry,
        precision.min_misfit_ratio,
    )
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
        open_cells = np.count_nonzero(states != kernels.CLOSED)
        nearly_complete = open_cells <= MAX_OPEN_FRACTION * cells
        completes_pair = size % 2 == 1  # Prony's method takes moments in pairs
        stalled = completes_pair and total == before
        if not open_cells or (stalled and nearly_complete) or size == max_size:
            break
        should_have_sufficed = size >= 2 * row_length / groups + EXTRA_MOMENTS
        if should_have_sufficed and 2 * open_cells > cells:
            return None
        size += 1
    if not nearly_complete:
        return None
    del moments
    pairs = entries[:total, kernels.ROW], entries[:total, kernels.COLUMN]
    indptr, indices = symmetric_pattern(sp.coo_array((np.ones(total, bool), pairs), shape=(n, n)))
    return (indptr, indices) if indices.size <= max_entries else None
