"""Column colouring of a symmetric CSR pattern, and recovery of the entries from products.

Each colour takes one product, with the sum of the unit vectors of its columns. Entry (i, j) is read
from row i of the product for j's colour if that colour is no later than i's, and otherwise follows
by symmetry. So two columns of one colour may share only rows whose own columns have earlier colours
(Powell and Toint, 1979).
"""

import numpy as np

from .jit import Array, kernel

# While one colour is assigned, a row has no entry in a column of that colour yet (UNUSED), has one
# (USED), or belongs to an earlier colour and so causes no conflict (EARLIER).
UNUSED, USED, EARLIER = 0, 1, 2


@kernel
def assign_colour(
    indptr: Array, indices: Array, uncoloured: Array, colour: int, colours: Array, row_states: Array
) -> int:
    """Assign `colour` greedily to each uncoloured column that causes no conflict.

    Move the others to the front of `uncoloured`, and return their number. On entry, `row_states`
    holds EARLIER.
    """
    for j in uncoloured:
        row_states[j] = UNUSED
    remaining = 0
    for j in uncoloured:
        is_compatible = True
        for k in range(np.uintp(indptr[j]), np.uintp(indptr[j + 1])):
            if row_states[np.uintp(indices[k])] == USED:
                is_compatible = False
                break
        if is_compatible:
            for k in range(np.uintp(indptr[j]), np.uintp(indptr[j + 1])):
                i = np.uintp(indices[k])
                row_states[i] = max(row_states[i], USED)
            colours[j] = colour
        else:
            uncoloured[remaining] = j
            remaining += 1
    return remaining


@kernel
def copy_product(
    indptr: Array, indices: Array, columns: Array, product: Array, data: Array
) -> None:
    """Copy the product for one colour into its columns, each of which is stored as a row."""
    for j in columns:
        for k in range(np.uintp(indptr[j]), np.uintp(indptr[j + 1])):
            data[k] = product[np.uintp(indices[k])]


@kernel
def symmetrise(indptr: Array, indices: Array, colours: Array, cursor: Array, data: Array) -> None:
    """Set the entries (i, j) and (j, i) to the one from the earlier colour.

    On entry, `cursor` is a copy of `indptr`.
    """
    for i in range(colours.size):
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            if j > i:
                transposed = cursor[j]
                cursor[j] += 1
                data[k] = data[transposed] = (
                    data[k] if colours[i] < colours[j] else data[transposed]
                )
