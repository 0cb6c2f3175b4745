"""Block elimination in JᵀJ, for blocks of columns of J that share no row.

Columns are renumbered so that each block is consecutive, and the remaining ones come last. A block
of k columns is coupled to w remaining ones. It stores the k rows of the Cholesky factor R that
belong to it, each with k + w values. A diagonal entry is stored as its reciprocal.
"""

import math

import numpy as np

from .jit import Array, kernel, plus

Lines = tuple[Array, Array]  # indptr and indices, by rows or by columns
# Where each block starts among the columns and among the rows; the rows, sorted by block; and the
# new number of each column.
Blocks = tuple[Array, Array, Array, Array]
# Where each block starts among the coupled columns; those, in order; and where its values start.
Layout = tuple[Array, Array, Array]


@kernel
def find_blocks(
    columns: Lines, order: Array, largest: int, of_column: Array, of_row: Array, sizes: Array
) -> int:
    """Put each column in turn into a block, unless it has rows in two. Return the count of blocks.

    `of_column` and `of_row` hold -1 on entry, which stands for no block, and `sizes` holds zeros.
    """
    indptr, rows = columns
    count = 0
    for j in order:
        block, fits = count, True
        for k in range(indptr[j], indptr[j + 1]):
            owner = of_row[rows[k]]
            if owner >= 0 and owner != block:
                fits, block = block == count, owner
                if not fits:
                    break
        if fits and sizes[block] < largest:
            count += block == count
            of_column[j] = block
            sizes[block] += 1
            for k in range(indptr[j], indptr[j + 1]):
                of_row[rows[k]] = block
    return count


@kernel
def find_coupled(rows: Lines, blocks: Blocks, marker: Array, starts: Array, coupled: Array) -> None:
    """List the remaining columns in the rows of each block, sorted. `marker` holds -1 on entry."""
    column_starts, row_starts, row_order, place = blocks
    end, eliminated = 0, column_starts[-1]
    for block in range(len(starts) - 1):
        for i in row_order[row_starts[block] : row_starts[block + 1]]:
            for q in range(rows[0][i], rows[0][i + 1]):
                j = place[rows[1][q]]
                if j >= eliminated and marker[j] != block:
                    marker[j], slot = block, end
                    while slot > starts[block] and coupled[slot - 1] > j:
                        coupled[slot] = coupled[slot - 1]
                        slot -= 1
                    coupled[slot] = j
                    end += 1
        starts[block + 1] = end


@kernel
def add_remaining(rows: Lines, data: Array, place: Array, complement: Array) -> None:
    """Add the upper triangle of JᵀJ on the remaining columns. The rows of J are sorted."""
    indptr, indices = rows
    eliminated = len(place) - len(complement)
    for i in range(len(indptr) - 1):
        end = np.uintp(indptr[i + 1])
        for p in range(np.uintp(indptr[i]), end):
            a = place[np.uintp(indices[p])] - eliminated
            if a >= 0:
                target, value = complement[a], data[p]
                for q in range(p, end):
                    b = place[np.uintp(indices[q])] - eliminated
                    if b >= 0:
                        target[np.uintp(b)] += value * data[q]


@kernel
def _factor_rows(R: Array, k: int, width: int, shift: float) -> bool:
    """Turn the first k rows of a symmetric matrix, plus shift·I, into those of its factor."""
    for a in range(k):
        row = R[a * width : (a + 1) * width]
        row[a] += shift
        for earlier in range(a):
            above = R[earlier * width : (earlier + 1) * width]
            multiplier = above[a]
            for c in range(np.uintp(a), np.uintp(width)):
                row[c] -= multiplier * above[c]
        if not 0.0 < row[a] < math.inf:
            return False
        reciprocal = 1.0 / math.sqrt(row[a])
        for c in range(np.uintp(a), np.uintp(width)):
            row[c] *= reciprocal
        row[a] = reciprocal
    return True


@kernel
def _subtract_block(
    R: Array, k: int, coupled: Array, eliminated: int, complement: Array, sums: Array
) -> None:
    """Subtract ZᵀZ from the upper triangle, where Z is the part of R in the coupled columns."""
    w, width = np.uintp(len(coupled)), k + len(coupled)
    for a in range(w):
        z = R[k:width]
        value = z[a]
        for b in range(a, w):
            sums[b] = value * z[b]
        for row in range(1, k):
            z = R[row * width + k : (row + 1) * width]
            value = z[a]
            for b in range(a, w):
                sums[b] += value * z[b]
        target = complement[coupled[a] - eliminated]
        for b in range(a, w):
            target[np.uintp(coupled[b] - eliminated)] -= sums[b]


@kernel
def eliminate(
    rows: Lines,
    data: Array,
    shift: float,
    blocks: Blocks,
    layout: Layout,
    factors: tuple[Array, Array],
    work: tuple[Array, Array],
) -> bool:
    """Factor each block, and take it out of the complement. Return False at a bad pivot.

    `factors` are the values of the blocks, which are zero on entry, and the complement.
    """
    indptr, indices = rows
    column_starts, row_starts, row_order, place = blocks
    coupled_starts, all_coupled, value_starts = layout
    values, complement = factors
    slot, sums = work  # the former has the position of each column in the rows of this block
    for block in range(len(column_starts) - 1):
        first, k = column_starts[block], column_starts[block + 1] - column_starts[block]
        coupled = all_coupled[coupled_starts[block] : coupled_starts[block + 1]]
        R, width = values[value_starts[block] : value_starts[block + 1]], k + len(coupled)
        for c in range(width):
            slot[first + c if c < k else coupled[c - k]] = c
        for i in row_order[row_starts[block] : row_starts[block + 1]]:
            start, end = np.uintp(indptr[i]), np.uintp(indptr[i + 1])
            for p in range(start, end):
                a = place[np.uintp(indices[p])] - first
                if a < k:
                    row, value = R[a * width : (a + 1) * width], data[p]
                    for q in range(start, end):
                        row[np.uintp(slot[np.uintp(place[np.uintp(indices[q])])])] += (
                            value * data[q]
                        )
        if not _factor_rows(R, k, width, shift):
            return False
        _subtract_block(R, k, coupled, column_starts[-1], complement, sums)
    return True


@kernel
def forward(column_starts: Array, layout: Layout, values: Array, y: Array) -> None:
    """Apply R⁻ᵀ on the blocks, which leaves the right-hand side of the complement behind them."""
    coupled_starts, all_coupled, value_starts = layout
    for block in range(len(column_starts) - 1):
        own = y[column_starts[block] : column_starts[block + 1]]
        coupled = all_coupled[coupled_starts[block] : coupled_starts[block + 1]]
        k, width = len(own), len(own) + len(coupled)
        for a in range(k):
            row = values[value_starts[block] + a * width :]
            own[a] = value = own[a] * row[a]
            for c in range(a + 1, k):
                own[c] -= row[c] * value
            for c in range(len(coupled)):
                y[np.uintp(coupled[c])] -= row[np.uintp(k + c)] * value


@kernel
def backward(column_starts: Array, layout: Layout, values: Array, y: Array) -> None:
    """Apply R⁻¹ on the blocks, given the solution in the remaining columns."""
    coupled_starts, all_coupled, value_starts = layout
    for block in range(len(column_starts) - 1):
        own = y[column_starts[block] : column_starts[block + 1]]
        coupled = all_coupled[coupled_starts[block] : coupled_starts[block + 1]]
        k, width = len(own), len(own) + len(coupled)
        for a in range(k - 1, -1, -1):
            row, total = values[value_starts[block] + a * width :], 0.0
            for c in range(a + 1, k):
                total += row[c] * own[c]
            for c in range(len(coupled)):
                total = plus(total, row[np.uintp(k + c)] * y[np.uintp(coupled[c])])
            own[a] = (own[a] - total) * row[a]
