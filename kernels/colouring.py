"""Colours for the columns of a symmetric CSR pattern, and its entries from their products.

Entry (i, j) is read in row i if j's colour is no later than i's, and else by symmetry. So two
columns of one colour may meet only in the rows of earlier colours (Powell and Toint, 1979).
"""

import numpy as np

from .jit import Array, kernel

FREE, TAKEN, EARLIER = 0, 1, 2  # a row, while one colour is given out


@kernel
def paint(
    indptr: Array, indices: Array, waiting: Array, colour: int, colours: Array, rows: Array
) -> int:
    """Give `colour` to each waiting column that can take it.

    Move the others to the front of `waiting`, and return their number.
    """
    for j in waiting:
        rows[j] = FREE
    left = 0
    for j in waiting:
        fits = True
        for k in range(np.uintp(indptr[j]), np.uintp(indptr[j + 1])):
            if rows[np.uintp(indices[k])] == TAKEN:
                fits = False
                break
        if fits:
            for k in range(np.uintp(indptr[j]), np.uintp(indptr[j + 1])):
                i = np.uintp(indices[k])
                rows[i] = max(rows[i], TAKEN)
            colours[j] = colour
        else:
            waiting[left] = j
            left += 1
    return left


@kernel
def read(indptr: Array, indices: Array, columns: Array, product: Array, data: Array) -> None:
    """Copy a colour's product into its columns, each stored as a row."""
    for j in columns:
        for k in range(np.uintp(indptr[j]), np.uintp(indptr[j + 1])):
            data[k] = product[np.uintp(indices[k])]


@kernel
def mirror(indptr: Array, indices: Array, colours: Array, cursor: Array, data: Array) -> None:
    """Of each two mirror images, keep that of the earlier colour. `cursor` is a copy of indptr."""
    for i in range(colours.size):
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            if j > i:
                image = cursor[j]
                cursor[j] += 1
                data[k] = data[image] = data[k] if colours[i] < colours[j] else data[image]
