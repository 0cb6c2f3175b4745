"""The test that ends the Lanczos iteration: Steps 2 to 5 of the paper's algorithm StepcompK.

It needs only the tridiagonal Lanczos matrix T. Here λ is the regularisation, μ is the further shift
that makes T + μI positive definite, and y is the step in the Lanczos basis, which solves

    (T + (λ + μ)I) y = -‖g‖e₁.

While μ is unchanged, one more row of the factorisation T + (λ + μ)I = LDLᵀ gives the residual and
‖y‖ in O(1) operations. A nonpositive pivot of T + μI shows that μ must increase, and only then is
the smallest eigenvalue λmin of T computed.

The steps from the first j vectors, for j = 0, 1, ..., have orthogonal residuals rⱼ. Their mean with
weights 1/‖rⱼ‖² therefore has the least residual in the Krylov space, 1/√(Σ 1/‖rⱼ‖²). This is
minimal residual smoothing, and the smoothed step is the MINRES iterate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .jit import EPS, Array, tiered
from .tridiagonal import norm_bound, smallest_eigenvalue, smallest_eigenvector, thomas_solve

# These are the rows of `table`. Column j holds the diagonal entry δ[j] and the off-diagonal entry
# α[j+1] of T, the norm √(q·Mq) of the stored vector j, the Euclidean norm of the normalised dual
# vector j + 1, entry j of the solution, and workspace.
DIAG, OFF, NORM, EUCLID, Y, WORK = range(6)
TABLE_ROWS = 6

# The test asks for another Lanczos step, or accepts a Newton step or a negative-curvature step.
CONTINUE, NEWTON, CURVATURE = range(3)
# The smoothed step is used only after more Lanczos steps than this. It decreases the model less
# than the Newton step does, and in a shorter run it can save too few products to make up for that.
# The value is a heuristic.
MIN_STEPS_TO_SMOOTH = 8
# One factorisation suffices in exact arithmetic. Each retry raises μ by at least a rounding error,
# so this limit is a safeguard, chiefly against a T that is not finite.
MAX_SHIFT_ATTEMPTS = 64
# An eigenvalue above -EIGENVALUE_NOISE·‖T‖ may be negative by rounding alone. This is four times
# the accuracy to which `smallest_eigenvalue` brackets it.
EIGENVALUE_NOISE = 16 * EPS


class Criteria(NamedTuple):
    """The data and the tolerances of the residual test.

    With the default tolerances, the iteration goes on until the Krylov space is invariant.
    """

    norm: float = 1.0  # This is ‖g‖ in the dual norm, √(g·Mg).
    shift: float = 1.0  # This is λ.
    mu_min: float = math.inf  # μ starts at this value.
    mu_max: float = math.inf  # A negative-curvature step is taken if -λmin exceeds this.
    mu_slack: float = 0.0  # μ may exceed -λmin by this much, so that it need not change every step.
    relative: float = 0.0  # The Newton step is accepted if residual ≤ relative·min(λ‖y‖, ‖g‖).
    absolute: float = -1.0  # It is also accepted if residual ≤ absolute.
    euclidean: float = -1.0  # It is also accepted if the residual's Euclidean norm is at most this.
    ritz: float = 0.0  # The Ritz vector is accepted if its residual ≤ ritz·|λmin|.
    minres: float = -1.0  # The smoothed step is accepted if its residual ≤ minres.


# `stored` is the number of Lanczos vectors in memory. A step that needs more is not smoothed,
# because forming it would take another pass of the recurrence.
_INPUT_FIELDS = [*Criteria._fields, "stored"]
_STATE_FIELDS = [
    "rows",  # the order of the T that the fields below describe
    "mu",
    "eigenvalue_bound",  # an upper bound on λmin, valid once μ has increased
    "last_decrease",  # how far λmin was below -μ when μ last increased
    "mu_pivot",  # the last pivot of T + μI
    "pivot",  # the last pivot of T + (λ + μ)I
    "multiplier",  # the last subdiagonal entry of L
    "zeta",  # the last entry of y; each step adds ζ·d to y, where d is the last column of L⁻ᵀ
    "dd",  # d·d
    "yd",  # y·d
    "yy",  # y·y
    "weight_sum",  # Σ ‖g‖²/‖rⱼ‖², starting from r₀ = g
    "smoothed",  # 1 if only the smoothed step has passed the test
]
# The fields of a record are attributes in the interpreter too, as they are in compiled code.
TEST = np.dtype((np.record, [(name, float) for name in _INPUT_FIELDS + _STATE_FIELDS]))
INITIAL_STATE = (0.0,) * len(_STATE_FIELDS)


@tiered
def _extend_factorisations(diag: Array, off: Array, t: Any) -> bool:
    """Extend both factorisations to all of T. Return whether T + μI is positive definite."""
    for j in range(int(t.rows), diag.size):
        if j == 0:
            t.mu_pivot, t.multiplier, t.dd, t.yd, t.yy = diag[0] + t.mu, 0.0, 0.0, 0.0, 0.0
            t.pivot, forward, t.weight_sum = diag[0] + (t.mu + t.shift), -t.norm, 1.0
        else:
            off_diagonal = off[j - 1]
            t.mu_pivot = diag[j] + t.mu - off_diagonal * (off_diagonal / t.mu_pivot)
            t.multiplier, forward = off_diagonal / t.pivot, -off_diagonal * t.zeta
            t.pivot = diag[j] + (t.mu + t.shift) - t.multiplier * off_diagonal
        if not t.mu_pivot > 0:
            return False
        t.zeta = forward / t.pivot
        reduction = t.norm / (off[j] * t.zeta)
        t.weight_sum += reduction * reduction
        t.dd = 1 + t.multiplier * t.multiplier * t.dd
        previous_y_dot_d = -t.multiplier * t.yd
        t.yy += t.zeta * (2 * previous_y_dot_d + t.zeta * t.dd)
        t.yd = previous_y_dot_d + t.zeta * t.dd
    return True


@tiered
def _raise_mu(diag: Array, off: Array, t: Any) -> None:
    """Increase μ to just above -λmin, given that T + μI is not positive definite."""
    # The decreases of λmin tend to shrink, so twice the last one usually brackets the next.
    low, high = smallest_eigenvalue(diag, off, -t.mu, 2 * t.last_decrease, t.mu_slack)
    t.last_decrease, t.eigenvalue_bound, t.mu = -t.mu - low, high, t.mu_slack - low
    t.rows = 0
    for _ in range(MAX_SHIFT_ATTEMPTS):
        if _extend_factorisations(diag, off, t):
            break
        t.mu += max(high - low, EPS * t.mu)


@tiered
def _has_negative_curvature(diag: Array, off: Array, t: Any) -> bool:
    """Return whether λmin is below -mu_max, and is negative by more than rounding error."""
    magnitude = -t.eigenvalue_bound
    return magnitude > t.mu_max and magnitude > EIGENVALUE_NOISE * norm_bound(diag, off)


@tiered
def _ritz_vector(table: Array, t: Any, p: int) -> float:
    """Write the eigenvector of λmin into table[Y], and return its Rayleigh quotient."""
    diag, off = table[DIAG][:p], table[OFF][:p]
    low, t.eigenvalue_bound = smallest_eigenvalue(
        diag, off, t.eigenvalue_bound, 2 * t.mu_slack, 0.0
    )
    return smallest_eigenvector(diag, off, low, table[Y], table[WORK])


@tiered
def residual_test(table: Array, test: Array, p: int) -> int:
    """Return NEWTON or CURVATURE if p Lanczos vectors give an acceptable step, or else CONTINUE."""
    t = test[0]
    diag, off = table[DIAG][:p], table[OFF][:p]
    if t.rows == 0:
        t.mu = t.mu_min
    if not _extend_factorisations(diag, off, t):
        _raise_mu(diag, off, t)
    t.rows, t.smoothed = p, 0
    if _has_negative_curvature(diag, off, t):
        value = _ritz_vector(table, t, p)
        return CURVATURE if abs(off[p - 1] * table[Y, p - 1]) <= t.ritz * abs(value) else CONTINUE
    residual = abs(off[p - 1] * t.zeta)
    bound = max(t.absolute, t.relative * min(t.shift * math.sqrt(t.yy), t.norm))
    if residual <= bound or residual * table[EUCLID, p - 1] <= t.euclidean:
        return NEWTON
    t.smoothed = (
        MIN_STEPS_TO_SMOOTH < p <= t.stored
        and t.norm <= t.minres * math.sqrt(t.weight_sum) < math.inf
    )
    return NEWTON if t.smoothed else CONTINUE


@tiered
def first_accepted(table: Array, test: Array, first: int, last: int) -> tuple[int, int]:
    """Return the first p in first..last that passes the test, or else `last`, and its status."""
    for p in range(first, last + 1):
        status = residual_test(table, test, p)
        if status != CONTINUE:
            return p, status
    return last, CONTINUE


@tiered
def _smoothed_step(diag: Array, off: Array, t: Any, y: Array, work: Array) -> float:
    """Write the smoothed step into y, and return twice the value of the shifted model there."""
    shift, earlier_weights, value = t.mu + t.shift, 1.0, 0.0
    pivot, forward = diag[0] + shift, -t.norm
    for j in range(diag.size):
        if j:
            pivot = diag[j] + shift - work[j - 1] * off[j - 1]
        # `fraction` is the total weight of the steps that include the term with this ζ.
        zeta, fraction = forward / pivot, 1 - earlier_weights / t.weight_sum
        y[j], work[j] = fraction * zeta, off[j] / pivot
        value -= fraction * (2 - fraction) * forward * zeta
        forward = -off[j] * zeta
        earlier_weights += (t.norm / forward) * (t.norm / forward)
    for j in range(diag.size - 2, -1, -1):
        y[j] -= work[j] * y[j + 1]
    return value


@tiered
def subspace_step(table: Array, test: Array, p: int) -> tuple[int, float, float, float]:
    """Write the step for the T last tested into table[Y].

    For a unit Ritz vector u, return (CURVATURE, μ, gᵀu, uᵀHu). For a Newton step s, return
    (NEWTON, μ, 2gᵀs + sᵀ(H + (λ + μ)I)s, ‖y‖), whose third entry is gᵀs unless s is smoothed.
    """
    t, y = test[0], table[Y]
    diag, off = table[DIAG][:p], table[OFF][:p]
    if _has_negative_curvature(diag, off, t):
        value = _ritz_vector(table, t, p)
        return CURVATURE, -value, t.norm * y[0], value
    if t.smoothed:
        value = _smoothed_step(diag, off, t, y, table[WORK])
    else:
        for j in range(p):
            y[j] = 0.0
        y[0] = -t.norm
        thomas_solve(diag, off, t.mu + t.shift, y, table[WORK])
        value = t.norm * y[0]
    square = 0.0
    for j in range(p):
        square += y[j] * y[j]
    return NEWTON, t.mu, value, math.sqrt(square)
