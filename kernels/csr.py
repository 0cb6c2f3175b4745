"""Products and other passes over the rows of a matrix in compressed sparse row form."""

import numpy as np

from .jit import Array, kernel

Csr = tuple[Array, Array, Array]  # indptr, indices, data


@kernel
def multiply(lo: int, hi: int, matrix: Csr, v: Array, out: Array) -> tuple[float, float]:
    """Set rows lo to hi of out = A v."""
    indptr, indices, data = matrix
    for i in range(np.uintp(lo), np.uintp(hi)):
        total = 0.0
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + np.uintp(1)])):
            total += data[k] * v[np.uintp(indices[k])]
        out[i] = total
    return 0.0, 0.0


@kernel
def multiply_matrices(
    block: tuple[tuple[int, ...], tuple[int, ...]], left: Csr, right: Csr, slot: Array, out: Csr
) -> int:
    """Set out = left·right (Gustavson, 1978), and return its blocks, or -1 if they do not fit.

    The blocks of `left` are single columns, and those of `right` single rows. Their sizes are the
    lengths of the tuples in `block`, which the compiler knows, so that it unrolls their loops.
    `slot`, with an element for each column of blocks, and the values of `out` must hold zeros.
    """
    (left_indptr, left_indices, left_data), (indptr, indices, data) = left, right
    starts, columns, values = out
    height, width = np.uintp(len(block[0])), np.uintp(len(block[1]))
    one, count = np.uintp(1), np.uintp(0)
    for i in range(left_indptr.size - 1):
        starts[i] = start = count
        for m in range(np.uintp(left_indptr[i]), np.uintp(left_indptr[i + 1])):
            row = np.uintp(left_indices[m])
            first, last = np.uintp(indptr[row]), np.uintp(indptr[row + one])
            if count + (last - first) > np.uintp(columns.size):
                return -1
            for k in range(first, last):
                # slot[j] - 1 is where column j was last stored. A branch would be mispredicted.
                j = np.uintp(indices[k])
                place = np.uintp(slot[j])
                is_new = np.uintp(place <= start)
                count += is_new
                slot[j] = place = max(place, is_new * count)
                columns[place - one] = j
                for r in range(height):
                    factor, offset = left_data[height * m + r], width * (height * (place - one) + r)
                    for c in range(width):
                        values[offset + c] += factor * data[width * k + c]
    starts[left_indptr.size - 1] = count
    return int(np.intp(count))


@kernel
def transpose(lo: int, hi: int, matrix: Csr, size: int, out: Csr) -> None:
    """Fill rows lo to hi of the transpose of a matrix whose entries are `size` values each.

    The row pointers of `out` give the start of each row, and are moved to its end.
    """
    (indptr, indices, data), (places, columns, values) = matrix, out
    for i in range(indptr.size - 1):
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            if lo <= indices[k] < hi:
                j = np.uintp(indices[k])
                place = np.uintp(places[j])
                places[j], columns[place] = place + np.uintp(1), i
                for c in range(np.uintp(size)):
                    values[np.uintp(size) * place + c] = data[np.uintp(size) * k + c]


@kernel
def read_diagonal(lo: int, hi: int, matrix: Csr, out: Array) -> None:
    """Set out[i] = aᵢᵢ in rows lo to hi, for a matrix without duplicates."""
    indptr, indices, data = matrix
    for i in range(lo, hi):
        first, place = np.uintp(indptr[i]), np.uintp(0)  # one past the entry, if there is one
        for k in range(first, np.uintp(indptr[i + 1])):
            place |= (k + np.uintp(1)) * np.uintp(indices[k] == i)
        out[i] = data[place - np.uintp(1)] if place else 0.0


@kernel
def scale(lo: int, hi: int, matrix: Csr, left: Array, right: Array, out: Array) -> None:
    """Set `out` to the entries of diag(left) A diag(right), in rows lo to hi."""
    indptr, indices, data = matrix
    for i in range(lo, hi):
        factor = left[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            out[k] = factor * data[k] * right[np.uintp(indices[k])]


@kernel
def replace_diagonal(
    lo: int, hi: int, matrix: Csr, left: Array, diagonal: Array, out: Array
) -> int:
    """Set `out` to the entries of diag(left) A with this diagonal, in rows lo to hi.

    Return the number of these rows that store no diagonal entry.
    """
    indptr, indices, data = matrix
    missing = hi - lo
    for i in range(lo, hi):
        factor, value = left[i], diagonal[i]
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            entry = factor * data[k]
            out[k] = value if indices[k] == i else entry
            missing -= indices[k] == i
    return missing


@kernel
def _pseudorandom_pair(i: int) -> tuple[float, float]:
    """Return two pseudorandom numbers in [-1, 1) that depend only on i."""
    # The multipliers are those of the SplitMix64 generator. Each shift mixes high bits into low
    # ones.
    bits = np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int32(bits >> np.uint64(32)) / 2.0**31, np.int32(bits >> np.uint64(8)) / 2.0**31


@kernel
def skew(lo: int, hi: int, matrix: Csr) -> tuple[float, float]:
    """Test symmetry: return uᵀAv - vᵀAu for fixed pseudorandom u and v, and Σ|aᵢⱼ| as its scale."""
    indptr, indices, data = matrix
    total = abs_sum = 0.0
    for i in range(lo, hi):
        ui, vi = _pseudorandom_pair(i)
        for k in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            uj, vj = _pseudorandom_pair(indices[k] + 0)
            total += data[k] * (ui * vj - vi * uj)
            abs_sum += abs(data[k])
    return total, abs_sum
