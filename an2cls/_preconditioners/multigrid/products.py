"""Products of sparse matrices, taken a chunk of rows at a time.

A chunk goes through all the factors before the next, so no intermediate matrix is ever whole.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._linalg.space import Space
from ...kernels import csr
from ...kernels.csr import Csr
from ...kernels.jit import Array
from ..matrices import ranges, shares

CHUNK_ENTRIES = 2**15  # of the left factor; its intermediate rows then fit a level-2 cache of 1 MiB
MAX_CHUNKS = 128  # each clears a workspace with an element for each column
# A product with a factor of m rows and n columns of blocks is first given room for this multiple of
# n/m times the blocks that it had, and then twice as much until that suffices. Meshes need 2 to 6.
FIRST_GROWTH = 6
MAX_ENTRIES = 2**31 - 1  # PyAMG takes only 32-bit indices


def product(space: Space, left: Any, *factors: Any, max_entries: float = math.inf) -> Any:
    """Return the product in BSR format with unsorted rows, or None if it exceeds `max_entries`.

    All are in CSR format, except that `left` may have blocks of one column, and the last factor
    blocks of one row.
    """
    block = height, width = _block_size(left)[0], _block_size(factors[-1])[1]
    max_blocks = min(max_entries, MAX_ENTRIES) / (height * width)
    indptr, indices, data = _flat(left)
    block_counts: list[float] = []

    def multiply(lo: int, hi: int) -> tuple[Array, Array, Array] | None:
        chunk: Csr | None = indptr[lo : hi + 1], indices, data
        if sum(block_counts) > max_blocks:
            return None
        for factor in factors:
            chunk = chunk and _multiply_chunk(height, chunk, factor)
        block_counts.append(chunk[1].size if chunk else math.inf)
        return chunk and (np.diff(chunk[0]), chunk[1].copy(), chunk[2].copy())  # frees spare room

    rows = indptr.size - 1
    count = min(1 + data.size // CHUNK_ENTRIES, MAX_CHUNKS, rows)
    chunks = space.map(multiply, ranges(rows, count))
    if sum(block_counts) > max_blocks:
        return None
    lengths, columns, values = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    parts = values.reshape(-1, *block), columns, _row_pointers(lengths)
    return sp.bsr_array(parts, (left.shape[0], factors[-1].shape[1]))


def _multiply_chunk(height: int, left: Csr, right: Any) -> Csr | None:
    width = _block_size(right)[1]
    blocks, block_columns = int(left[0][-1] - left[0][0]), right.shape[1] // width
    room = FIRST_GROWTH * blocks * block_columns // right.shape[0] + 1
    while room <= MAX_ENTRIES:
        starts, columns = np.empty_like(left[0]), np.empty(room, np.int32)
        values, slots = np.zeros(height * width * room), np.zeros(block_columns, np.int32)
        block, out = ((0,) * height, (0,) * width), (starts, columns, values)
        count = csr.multiply_matrices(block, left, _flat(right), slots, out)
        if count >= 0:
            return starts, columns[:count], values[: height * width * count]
        room *= 2
    return None


def transposed(space: Space, blocks: Any) -> Any:
    """Transpose a BSR matrix with blocks of one row. The result has sorted rows."""
    width, matrix = blocks.blocksize[1], _flat(blocks)
    rows = blocks.shape[1] // width
    indptr = _row_pointers(np.bincount(blocks.indices, minlength=rows))
    columns, values = np.empty_like(blocks.indices), np.empty(blocks.data.size)
    out, pieces = (indptr.copy(), columns, values), shares(space, rows, values.size)
    space.map(csr.transpose, pieces, matrix, width, out)
    return sp.bsr_array((values.reshape(-1, width, 1), columns, indptr), blocks.shape[::-1])


def as_csr(blocks: Any) -> sp.csr_array:
    """Convert from BSR format, without a copy if the blocks are single entries."""
    if blocks.blocksize != (1, 1):
        return blocks.tocsr()
    return sp.csr_array(_flat(blocks)[::-1], blocks.shape)


def with_row_blocks(blocks: Any) -> Any:
    """Split the blocks of a BSR matrix into single rows, without a copy if they are already."""
    height, width = blocks.blocksize
    if height == 1:
        return sp.bsr_array(blocks)
    rows = blocks.tocsr()
    parts = rows.data.reshape(-1, 1, width), rows.indices[::width] // width, rows.indptr // width
    return sp.bsr_array(parts, blocks.shape)


def _block_size(matrix: Any) -> tuple[int, int]:
    return getattr(matrix, "blocksize", (1, 1))


def _flat(matrix: Any) -> Csr:
    return matrix.indptr, matrix.indices, matrix.data.ravel()


def _row_pointers(lengths: Array) -> Array:
    indptr = np.zeros(lengths.size + 1, np.int32)
    np.cumsum(lengths, out=indptr[1:])
    return indptr
