"""The Lanczos recurrence, plain and preconditioned.

With M the approximate inverse Hessian, dual vectors q and primal vectors v = M q obey

    α[j+1] q[j+1] = H v[j] - δ[j] q[j] - α[j] q[j-1],    δ[j] = v[j]·H v[j],    q[j]·v[j] = 1.

Without M, `basis` and `dual` are one array. Vectors are stored with a norm near one, noted in
the table, which saves the pass that would normalise them. The first `kept` have rows of their
own; later ones take turns in three more.
"""

import math

from . import diagonals
from .csr import Csr, multiply
from .jit import Array, kernel, plus
from .residual import DIAG, EUCLID, GROW, NORM, OFF, residual_test
from .vectors import BLOCK, PIECE, dot, recur, store

# The entries of `state`. COUNT is the number of products taken, and ORDER is n over all ranks.
COUNT, KEPT, KEPT_DUAL, ORDER, PRECONDITIONED, REORTHOGONALISE = range(6)
RING = 3
LEAST_PRODUCT = 1e-290  # scaling up a smaller one would overflow
BREAKDOWN = 1e-200  # a new vector with a smaller square, against about one, ends the Krylov space

# Verdicts beyond those of the residual test.
NEEDS_PRECONDITIONER, BAD_PRODUCT, BAD_PRECONDITIONER = range(3, 6)


@kernel
def row(j: int, kept: int) -> int:
    """Return the row in which vector j lives."""
    return j if j < kept else kept + (j - kept) % RING


@kernel
def coefficients(
    table: Array, state: Array, product: float, size: float
) -> tuple[float, float, float]:
    """Record δ from `dot(v, Hv)`, and return the factors that `recur` needs."""
    j = state[COUNT]
    norm = table[NORM, j]
    delta = product / norm / norm
    gain = math.sqrt(state[ORDER]) * norm / size if size > LEAST_PRODUCT else 1.0
    table[DIAG, j], table[OFF, j] = delta, gain  # `close` turns the gain into α
    before = gain * table[OFF, j - 1] / table[NORM, j - 1] if j else 0.0
    return gain / norm, gain * delta / norm, before


@kernel
def close(table: Array, state: Array, test: Array, square: float, dual_square: float) -> int:
    """Record α from ‖q‖² and q·Mq of the new vector, and run the residual test."""
    j = state[COUNT]
    if not (math.isfinite(square) and math.isfinite(table[DIAG, j])):
        return BAD_PRODUCT
    if square > BREAKDOWN and not 0 < dual_square < math.inf:
        return BAD_PRECONDITIONER
    norm = math.sqrt(dual_square) if square > BREAKDOWN else 0.0
    table[NORM, j + 1], table[OFF, j] = norm, norm / table[OFF, j]
    table[EUCLID, j] = math.sqrt(square) / norm if norm else 0.0
    state[COUNT] = j + 1
    return residual_test(table, test, j + 1)


@kernel
def _orthogonalise(basis: Array, dual: Array, norms: Array, q: Array) -> float:
    """Remove from q its parts along the earlier vectors, and return ‖q‖²."""
    for j in range(norms.size - 1, -1, -1):
        v, earlier = basis[j], dual[j]
        part = 0.0
        for i in range(q.size):
            part = plus(part, v[i] * q[i])
        part = part / norms[j] / norms[j]
        for i in range(q.size):
            q[i] -= part * earlier[i]
    square = 0.0
    for i in range(q.size):
        square = plus(square, q[i] * q[i])
    return square


@kernel
def absorb_product(
    basis: Array, dual: Array, table: Array, state: Array, test: Array, w: Array
) -> int:
    """Take one step, given w = H v for the newest stored v."""
    j, n, kept = state[COUNT], w.size, state[KEPT_DUAL]
    v = basis[row(j, state[KEPT])]
    product = size = square = 0.0
    for lo in range(0, n, BLOCK):
        sums = dot(lo, min(lo + BLOCK, n), v, w)
        product, size = product + sums[0], size + sums[1]
    a, b, c = coefficients(table, state, product, size)
    q, before, after = dual[row(j, kept)], dual[row(max(j - 1, 0), kept)], dual[row(j + 1, kept)]
    for lo in range(0, n, BLOCK):
        square += recur(lo, min(lo + BLOCK, n), w, q, before, a, b, c, after)[0]
    if state[REORTHOGONALISE] and math.isfinite(square):
        for _ in range(2):  # twice is enough
            previous, square = square, _orthogonalise(basis, dual, table[NORM][: j + 1], after)
            if square > 0.5 * previous:
                break
        if j + 1 == n:
            square = 0.0
    if state[PRECONDITIONED] and 0 < square < math.inf:
        table[EUCLID, j] = square
        return NEEDS_PRECONDITIONER
    return close(table, state, test, square, square)


@kernel
def absorb_preconditioned(
    basis: Array, dual: Array, table: Array, state: Array, test: Array, z: Array
) -> int:
    """Finish the step that `absorb_product` began, given z = M q for the new q."""
    j = state[COUNT]
    q, v = dual[row(j + 1, state[KEPT_DUAL])], basis[row(j + 1, state[KEPT])]
    product = 0.0
    for lo in range(0, z.size, BLOCK):
        product += store(lo, min(lo + BLOCK, z.size), z, q, v)[0]
    return close(table, state, test, table[EUCLID, j], product)


@kernel
def run_sparse(
    hessian: Csr,
    stencil: diagonals.Diagonals,
    preconditioner: Csr,
    basis: Array,
    dual: Array,
    table: Array,
    state: Array,
    test: Array,
    work: Array,
    until: int,
) -> int:
    """Take steps until there is a verdict or `until` products have been taken.

    `stencil` holds the Hessian by diagonals, or is empty.
    """
    verdict, zero = GROW, work.size * 0  # a literal 0 would compile `multiply` once more
    while verdict == GROW and state[COUNT] < until:
        j = state[COUNT]
        v = basis[row(j, state[KEPT])]
        if stencil[0].size:
            diagonals.multiply(zero, work.size, stencil, v, work)
        else:
            multiply(zero, work.size, hessian, v, work)
        verdict = absorb_product(basis, dual, table, state, test, work)
        if verdict == NEEDS_PRECONDITIONER:
            multiply(zero, work.size, preconditioner, dual[row(j + 1, state[KEPT_DUAL])], work)
            verdict = absorb_preconditioned(basis, dual, table, state, test, work)
    return verdict


@kernel
def row_sizes(
    lo: int,
    hi: int,
    basis: Array,
    dual: Array,
    table: Array,
    p: int,
    metric: Array,
    given: Array,
    images: Array,
) -> tuple[float, float]:
    """Over the first p vectors, set given = Σ v²/metric and images = Σ (Hv)²·metric, entry by
    entry. Hv comes from the recurrence. Return the sums of the two."""
    total = image_total = 0.0
    for start in range(lo, hi, PIECE):
        end = min(start + PIECE, hi)
        a, b, h = given[start:end], images[start:end], metric[start:end]
        v = basis[p][start:end]  # or an entry that the last product is first to reach seems stiff
        for i in range(a.size):
            a[i], b[i] = (v[i] / table[NORM, p]) ** 2, 0.0
        for j in range(p):
            v, q = basis[j][start:end], dual[j][start:end]
            before, after = dual[max(j - 1, 0)][start:end], dual[j + 1][start:end]
            unit, ahead = 1 / table[NORM, j], table[OFF, j] / table[NORM, j + 1]
            here, back = table[DIAG, j] * unit, table[OFF, j - 1] / table[NORM, j - 1] if j else 0.0
            for i in range(a.size):
                entry, image = unit * v[i], back * before[i] + here * q[i] + ahead * after[i]
                a[i] += entry * entry
                b[i] += image * image
        for i in range(a.size):
            a[i], b[i] = a[i] / h[i], b[i] * h[i]
        for i in range(a.size):
            total, image_total = plus(total, a[i]), plus(image_total, b[i])
    return total, image_total
