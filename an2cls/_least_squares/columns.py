"""Which parameters move together in a difference, and where the entries of each column are kept."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..kernels.jit import Array

Evaluate = Callable[[Iterable[Array]], Iterable[Array]]  # gives the residuals at several points


class DenseColumns:
    """Entries are held in an array with one row for each parameter."""

    def changes(self, evaluate: Evaluate, x: Array, r: Array, ends: Array) -> Array:
        """Return the change from r as each parameter goes to its end, or zero if it stays."""
        entries, moved = np.zeros((x.size, r.size)), np.flatnonzero(ends != x).tolist()

        def point(j: int) -> Array:
            copy = x.astype(ends.dtype)
            copy[j] = ends[j]
            return copy

        for j, found in zip(moved, evaluate(map(point, moved)), strict=True):
            np.subtract(found, r, out=entries[j])
        return entries

    def per_entry(self, by_column: Array) -> Array:
        return by_column[:, None]

    def norms(self, entries: Array) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", entries, entries))

    def norms_of(self, by_row: Array) -> Array | float:
        """Return, for each column, the norm of a vector over the rows in which it has entries."""
        return float(np.sqrt(by_row @ by_row))

    def matrix(self, entries: Array) -> Any:
        return entries.T


class ColouredColumns(DenseColumns):
    """Columns that share no row move together (Curtis, Powell and Reid, 1974). Entries are held in
    the order of a CSR array."""

    def __init__(self, pattern: sp.csr_array):
        from ..kernels import jacobian  # dense problems need none of its kernels

        self._pattern, (m, n), by_column = pattern, pattern.shape, pattern.tocsc()
        self._rows = np.arange(m).repeat(np.diff(pattern.indptr))
        self._colours = np.full(n, -1)
        lines = (pattern.indptr, pattern.indices), (by_column.indptr, by_column.indices)
        jacobian.colour_columns(*lines, self._colours, np.full(n + 1, -1))
        of_entry = self._colours[pattern.indices]
        counts = np.bincount(of_entry, minlength=self._colours.max() + 1)
        self._entries = np.split(np.argsort(of_entry, kind="stable"), counts.cumsum()[:-1])

    def changes(self, evaluate: Evaluate, x: Array, r: Array, ends: Array) -> Array:
        entries, colours = np.zeros(self._rows.size), np.unique(self._colours[ends != x])
        points = (np.where(self._colours == colour, ends, x) for colour in colours)
        for colour, found in zip(colours, evaluate(points), strict=True):
            rows = self._rows[self._entries[colour]]
            entries[self._entries[colour]] = found[rows] - r[rows]
        return entries

    def per_entry(self, by_column: Array) -> Array:
        return by_column[self._pattern.indices]

    def norms(self, entries: Array) -> Array:
        return np.sqrt(np.bincount(self._pattern.indices, entries**2, self._colours.size))

    def norms_of(self, by_row: Array) -> Array:
        return self.norms(by_row[self._rows])

    def matrix(self, entries: Array) -> Any:
        pattern = self._pattern
        return sp.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)
