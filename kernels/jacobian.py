"""A sparse rectangular matrix J: the colours of its columns, and the product JᵀJ."""

import numpy as np

from .jit import Array, kernel

Lines = tuple[Array, Array]  # indptr and indices, by rows or by columns


@kernel
def colour_columns(rows: Lines, columns: Lines, colours: Array, forbidden_for: Array) -> None:
    """Give each column the least colour that no column in any of its rows has.

    `colours` and `forbidden_for` hold -1 on entry. The latter has one more entry, for that value.
    """
    for j in range(len(colours)):
        for k in range(columns[0][j], columns[0][j + 1]):
            i = columns[1][k]
            for q in range(rows[0][i], rows[0][i + 1]):
                forbidden_for[colours[rows[1][q]] + 1] = j
        colour = 0
        while forbidden_for[colour + 1] == j:
            colour += 1
        colours[j] = colour


@kernel
def count_normal_entries(rows: Lines, columns: Lines, marker: Array, most: float) -> int:
    """Count the entries of JᵀJ, stopping soon after `most`. `marker` holds -1 on entry."""
    count = 0
    for j in range(len(marker)):
        for k in range(columns[0][j], columns[0][j + 1]):
            i = columns[1][k]
            for q in range(np.uintp(rows[0][i]), np.uintp(rows[0][i + 1])):
                other = np.uintp(rows[1][q])
                count += marker[other] != j
                marker[other] = j
        if count > most:
            break
    return count


@kernel
def normal_matrix(
    rows: Lines,
    columns: tuple[Array, Array, Array],
    data: Array,
    product: tuple[Array, Array, Array],
    sums: Array,
) -> None:
    """Write the upper triangle of JᵀJ into the CSR `product`, and zeros below it.

    The rows of J are sorted. The third array of `columns` has the place of each entry in `data`.
    `sums` holds zeros on entry and on return.
    """
    indptr, indices, values = product
    for j in range(len(sums)):
        for k in range(columns[0][j], columns[0][j + 1]):
            place, end = np.uintp(columns[2][k]), np.uintp(rows[0][columns[1][k] + 1])
            value = data[place]
            for q in range(place, end):
                sums[np.uintp(rows[1][q])] += value * data[q]
        for k in range(indptr[j], indptr[j + 1]):
            values[k], sums[indices[k]] = sums[indices[k]], 0.0
