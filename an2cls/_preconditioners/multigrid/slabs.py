"""Splits the rows of a matrix into slabs, so that threads can share a sweep that writes to columns.

Two slabs of the same parity have no column in common. All even slabs can therefore be processed
at once, and then all odd ones. The split depends on the pattern alone, so threads change no bit.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..matrices import MIN_THREAD_ENTRIES

# These are tried in turn. Half of the slabs are in work at a time, on at most 8 threads.
SLAB_COUNTS = 16, 8, 4

Slabs = list[tuple[int, int]]  # the first row of each, and the end


def phases_of(matrix: sp.csr_array) -> list[Slabs]:
    """Return the even slabs, and then the odd ones if there are any."""
    slabs = slabs_of(matrix)
    return [slabs[::2], slabs[1::2]] if len(slabs) > 1 else [slabs]


def slabs_of(matrix: sp.csr_array) -> Slabs:
    """Return one slab if the matrix is small, or if its rows are not ordered to form a band."""
    rows, indptr = matrix.shape[0], matrix.indptr
    for count in SLAB_COUNTS:
        if matrix.nnz < count * MIN_THREAD_ENTRIES:
            continue
        first_entries = np.arange(1, count, dtype=indptr.dtype) * (matrix.nnz // count)
        inner_bounds = np.searchsorted(indptr, first_entries)
        slabs = list(pairwise([0, *inner_bounds.tolist(), rows]))
        columns = [matrix.indices[indptr[lo] : indptr[hi]] for lo, hi in slabs]
        if not all(part.size for part in columns):
            continue
        highest_so_far = np.maximum.accumulate([part.max() for part in columns])
        if (highest_so_far[:-2] < [part.min() for part in columns[2:]]).all():
            return slabs
    return [(0, rows)]
