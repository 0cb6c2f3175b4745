"""The Lanczos recurrence, with or without a preconditioner.

With M an approximation of the inverse Hessian, the dual vectors q and the primal vectors v = M q
satisfy

    α[j+1] q[j+1] = H v[j] - δ[j] q[j] - α[j] q[j-1],    δ[j] = v[j]·H v[j],    q[j]·v[j] = 1.

`basis` holds the v and `dual` holds the q; without M they are the same array. A vector is stored
unnormalised, with its norm in table[NORM], which saves the pass that would normalise it. The first
`kept` vectors have a row each, and later ones share a circular buffer of BUFFER_ROWS rows.
"""

import math

from . import diagonals
from .csr import Csr, multiply
from .elementwise import elementwise
from .jit import Array, tiered
from .residual import CONTINUE, DIAG, EUCLID, NORM, OFF, residual_test
from .vectors import BLOCK, TILE, add_multiple, dot, inner, recur, store

# These index `state`: the number of products taken, the numbers of primal and of dual vectors that
# have a row each, the dimension n summed over all MPI ranks, and two flags.
COUNT, KEPT, KEPT_DUAL, ORDER, PRECONDITIONED, REORTHOGONALISE = range(6)
BUFFER_ROWS = 3  # The recurrence involves three consecutive vectors.
# A product with a smaller 1-norm is not rescaled. The scale factor is about √n over that norm, and
# this value leaves a factor of 1e18 for √n before it overflows.
MIN_PRODUCT_NORM = 1e-290
# A new vector with a smaller squared norm means that the Krylov space is invariant. The recurrence
# is scaled to about one, so this is zero in effect, yet far enough from underflow that q·Mq can be
# computed for any larger vector.
BREAKDOWN = 1e-200
# Gram-Schmidt is repeated unless it leaves more than this fraction of the squared norm. This is the
# usual 1/√2 criterion of Daniel, Gragg, Kaufman and Stewart.
REORTHOGONALISE_RATIO = 0.5

# These status codes continue the numbering of those that the residual test returns.
NEEDS_PRECONDITIONER, BAD_PRODUCT, BAD_PRECONDITIONER = range(3, 6)


@tiered
def row(j: int, kept: int) -> int:
    """Return the row that stores vector j."""
    return j if j < kept else kept + (j - kept) % BUFFER_ROWS


@tiered
def coefficients(
    table: Array, state: Array, product: float, abs_sum: float
) -> tuple[float, float, float]:
    """Record δ from the results of `dot(v, Hv)`, and return the coefficients for `recur`.

    They include a scale factor that keeps the norm of the new vector from overflow and underflow.
    """
    j = state[COUNT]
    norm = table[NORM, j]
    delta = product / norm / norm
    scale = math.sqrt(state[ORDER]) * norm / abs_sum if abs_sum > MIN_PRODUCT_NORM else 1.0
    # table[OFF, j] holds the scale factor until `finish_step` replaces it by α.
    table[DIAG, j], table[OFF, j] = delta, scale
    previous_coefficient = scale * table[OFF, j - 1] / table[NORM, j - 1] if j else 0.0
    return scale / norm, scale * delta / norm, previous_coefficient


@tiered
def finish_step(table: Array, state: Array, test: Array, square: float, dual_square: float) -> int:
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


@tiered
def _orthogonalise(basis: Array, dual: Array, norms: Array, q: Array) -> float:
    """Orthogonalise q against the earlier vectors by modified Gram-Schmidt, and return ‖q‖²."""
    for j in range(norms.size - 1, -1, -1):
        add_multiple(-(inner(basis[j], q) / norms[j] / norms[j]), dual[j], q)
    return inner(q, q)


@tiered
def step_from_product(
    basis: Array, dual: Array, table: Array, state: Array, test: Array, w: Array
) -> int:
    """Take one Lanczos step, given w = H v for the newest v, and return a status code."""
    j, n, kept = state[COUNT], w.size, state[KEPT_DUAL]
    v = basis[row(j, state[KEPT])]
    product = abs_sum = square = 0.0
    for lo in range(0, n, BLOCK):
        sums = dot(lo, min(lo + BLOCK, n), v, w)
        product, abs_sum = product + sums[0], abs_sum + sums[1]
    a, b, c = coefficients(table, state, product, abs_sum)
    q = dual[row(j, kept)]
    q_previous, q_next = dual[row(max(j - 1, 0), kept)], dual[row(j + 1, kept)]
    for lo in range(0, n, BLOCK):
        square += recur(lo, min(lo + BLOCK, n), w, q, q_previous, a, b, c, q_next)[0]
    if state[REORTHOGONALISE] and math.isfinite(square):
        # Two passes of Gram-Schmidt give orthogonality to working precision.
        for _ in range(2):
            old_square, square = square, _orthogonalise(basis, dual, table[NORM][: j + 1], q_next)
            if square > REORTHOGONALISE_RATIO * old_square:
                break
        if j + 1 == n:
            square = 0.0
    if state[PRECONDITIONED] and 0 < square < math.inf:
        table[EUCLID, j] = square
        return NEEDS_PRECONDITIONER
    return finish_step(table, state, test, square, square)


@tiered
def step_from_preconditioned(
    basis: Array, dual: Array, table: Array, state: Array, test: Array, z: Array
) -> int:
    """Finish the step that `step_from_product` began, given z = M q for the new q."""
    j = state[COUNT]
    q, v = dual[row(j + 1, state[KEPT_DUAL])], basis[row(j + 1, state[KEPT])]
    product = 0.0
    for lo in range(0, z.size, BLOCK):
        product += store(lo, min(lo + BLOCK, z.size), z, q, v)[0]
    return finish_step(table, state, test, table[EUCLID, j], product)


@tiered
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
    max_products: int,
) -> int:
    """Take Lanczos steps while the status is CONTINUE, up to `max_products` in all.

    `stencil` holds the Hessian in diagonal format, or is empty.
    """
    # A literal 0 has its own type in Numba, and would compile `multiply` a second time.
    status, zero = CONTINUE, work.size * 0
    while status == CONTINUE and state[COUNT] < max_products:
        j = state[COUNT]
        v = basis[row(j, state[KEPT])]
        if stencil[0].size:
            diagonals.multiply(zero, work.size, stencil, v, work)
        else:
            multiply(zero, work.size, hessian, v, work)
        status = step_from_product(basis, dual, table, state, test, work)
        if status == NEEDS_PRECONDITIONER:
            multiply(zero, work.size, preconditioner, dual[row(j + 1, state[KEPT_DUAL])], work)
            status = step_from_preconditioned(basis, dual, table, state, test, work)
    return status


@elementwise
def _add_square(factor: float, v: Array, out: Array) -> None:
    value = factor * v
    out[:] = out + value * value


@elementwise
def _add_square_of_sum(
    a: float, u: Array, b: float, v: Array, c: float, w: Array, out: Array
) -> None:
    value = a * u + b * v + c * w
    out[:] = out + value * value


@elementwise
def _apply_metric(h: Array, a: Array, b: Array) -> tuple[Array, Array]:
    a[:], b[:] = a / h, b * h
    return a, b


@tiered
def sums_of_squares(
    lo: int,
    hi: int,
    basis: Array,
    dual: Array,
    table: Array,
    p: int,
    metric: Array,
    v_squares: Array,
    hv_squares: Array,
) -> tuple[float, float]:
    """Sum the squares of the Lanczos vectors and of their products with H, entry by entry.

    Set v_squares = Σ vⱼ²/metric over j ≤ p, and hv_squares = Σ (Hvⱼ)²·metric over j < p. The
    recurrence gives Hvⱼ without a product. Return the sums of the two arrays.
    """
    v_total = hv_total = 0.0
    for start in range(lo, hi, TILE):
        end = min(start + TILE, hi)
        a, b, h = v_squares[start:end], hv_squares[start:end], metric[start:end]
        # Vector p is included because an entry may first be nonzero in the last product. The ratio
        # of the two sums would otherwise suggest unbounded curvature there.
        v = basis[p][start:end]
        for i in range(a.size):
            vi = v[i] / table[NORM, p]
            a[i], b[i] = vi * vi, 0.0
        for j in range(p):
            v, q = basis[j][start:end], dual[j][start:end]
            q_previous, q_next = dual[max(j - 1, 0)][start:end], dual[j + 1][start:end]
            inverse_norm, c_next = 1 / table[NORM, j], table[OFF, j] / table[NORM, j + 1]
            c = table[DIAG, j] * inverse_norm
            c_previous = table[OFF, j - 1] / table[NORM, j - 1] if j else 0.0
            _add_square(inverse_norm, v, a)
            _add_square_of_sum(c_previous, q_previous, c, q, c_next, q_next, b)
        v_sum, hv_sum = _apply_metric(h, a, b)
        v_total, hv_total = v_total + v_sum, hv_total + hv_sum
    return v_total, hv_total
