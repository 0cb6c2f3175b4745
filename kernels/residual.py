"""Steps 2 to 5 of StepcompK: decide from T alone whether a Krylov space is large enough.

While μ holds, one more row of the factorisation T + (λ + μ)I = LDLᵀ gives the residual and ‖y‖
in O(1). One pivot of T + μI tells when μ must grow; only then is λmin(T) searched for.

The steps from the first j vectors have orthogonal residuals rⱼ. So their mean, weighted by 1/‖rⱼ‖²,
has the least residual in the space, 1/√(Σ 1/‖rⱼ‖²). This smoothed step is that of MINRES.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .jit import EPS, Array, kernel
from .tridiagonal import norm_bound, smallest_eigenvalue, smallest_eigenvector, thomas_solve

# The rows of `table`. Column j holds the paper's δ and next α, the dual norm of the stored vector
# j, the Euclidean norm of the unit dual vector j + 1, and entry j of the solution.
DIAG, OFF, NORM, EUCLID, Y, WORK = range(6)
TABLE_ROWS = 6

GROW, NEWTON, CURVATURE = range(3)
# A short run has little to save by smoothing, which gives up some of the model's decrease.
SMOOTH_AFTER = 8


class Question(NamedTuple):
    """What a Krylov space must give. With the defaults none does, until it can grow no more."""

    norm: float = 1.0  # ‖g‖, in the dual norm
    shift: float = 1.0  # λ
    mu_min: float = math.inf  # μ starts here
    mu_max: float = math.inf  # the negative-curvature branch is taken above this
    mu_slack: float = 0.0  # how far μ may overshoot -λmin, so that it need not move at every step
    relative: float = 0.0  # the Newton step is accepted at residual ≤ relative·min(λ‖y‖, ‖g‖),
    absolute: float = -1.0  # or at residual ≤ absolute,
    euclidean: float = -1.0  # or at a residual this small in the Euclidean norm
    ritz: float = 0.0  # the eigenvector is accepted at residual ≤ ritz·|λmin|
    least: float = -1.0  # the smoothed step is accepted at residual ≤ least


_QUESTION = [*Question._fields, "stored"]  # a step of higher order is not smoothed: it takes a pass
_PROGRESS = [
    "rows",  # the order of the T that the fields below describe
    "mu",
    "lowest",  # an upper bound on λmin, valid once μ has grown
    "drop",  # by how much that last fell
    "guard",  # the last pivot of T + μI
    "pivot",  # the last pivot of T + (λ + μ)I
    "multiplier",  # the last entry of L
    "zeta",  # the last entry of y; y grows by ζ·d, where d is the last column of L⁻ᵀ
    "dd",
    "yd",
    "yy",
    "weight",  # Σ ‖g‖²/‖rⱼ‖², from r₀ = g
    "smoothed",  # 1 if only the smoothed step has passed
]
# As a record, whose fields are attributes in the interpreter too.
TEST = np.dtype((np.record, [(name, float) for name in _QUESTION + _PROGRESS]))
FRESH = (0.0,) * len(_PROGRESS)


@kernel
def _eliminate(diag: Array, off: Array, t: Any) -> bool:
    """Extend both factorisations to all of T. Return whether T + μI is definite."""
    for j in range(int(t.rows), diag.size):
        if j == 0:
            t.guard, t.multiplier, t.dd, t.yd, t.yy = diag[0] + t.mu, 0.0, 0.0, 0.0, 0.0
            t.pivot, forward, t.weight = diag[0] + (t.mu + t.shift), -t.norm, 1.0
        else:
            joint = off[j - 1]
            t.guard = diag[j] + t.mu - joint * (joint / t.guard)
            t.multiplier, forward = joint / t.pivot, -joint * t.zeta
            t.pivot = diag[j] + (t.mu + t.shift) - t.multiplier * joint
        if not t.guard > 0:
            return False
        t.zeta = forward / t.pivot
        fall = t.norm / (off[j] * t.zeta)
        t.weight += fall * fall
        t.dd = 1 + t.multiplier * t.multiplier * t.dd
        overlap = -t.multiplier * t.yd
        t.yy += t.zeta * (2 * overlap + t.zeta * t.dd)
        t.yd = overlap + t.zeta * t.dd
    return True


@kernel
def _raise_mu(diag: Array, off: Array, t: Any) -> None:
    """Move μ above -λmin, which the current μ has been found not to be."""
    low, high = smallest_eigenvalue(diag, off, -t.mu, 2 * t.drop, t.mu_slack)
    t.drop, t.lowest, t.mu = -t.mu - low, high, t.mu_slack - low
    t.rows = 0
    for _ in range(64):  # one pass, but for rounding
        if _eliminate(diag, off, t):
            break
        t.mu += max(high - low, EPS * t.mu)


@kernel
def _indefinite(diag: Array, off: Array, t: Any) -> bool:
    """Whether λmin is below -mu_max, and is more than rounding error."""
    return -t.lowest > t.mu_max and -t.lowest > 16 * EPS * norm_bound(diag, off)


@kernel
def _ritz_vector(table: Array, t: Any, p: int) -> float:
    diag, off = table[DIAG][:p], table[OFF][:p]
    low, t.lowest = smallest_eigenvalue(diag, off, t.lowest, 2 * t.mu_slack, 0.0)
    return smallest_eigenvector(diag, off, low, table[Y], table[WORK])


@kernel
def residual_test(table: Array, test: Array, p: int) -> int:
    """Return NEWTON or CURVATURE if p Lanczos vectors give a good enough step, else GROW."""
    t = test[0]
    diag, off = table[DIAG][:p], table[OFF][:p]
    if t.rows == 0:
        t.mu = t.mu_min
    if not _eliminate(diag, off, t):
        _raise_mu(diag, off, t)
    t.rows, t.smoothed = p, 0
    if _indefinite(diag, off, t):
        value = _ritz_vector(table, t, p)
        return CURVATURE if abs(off[p - 1] * table[Y, p - 1]) <= t.ritz * abs(value) else GROW
    residual = abs(off[p - 1] * t.zeta)
    bound = max(t.absolute, t.relative * min(t.shift * math.sqrt(t.yy), t.norm))
    if residual <= bound or residual * table[EUCLID, p - 1] <= t.euclidean:
        return NEWTON
    t.smoothed = SMOOTH_AFTER < p <= t.stored and t.norm <= t.least * math.sqrt(t.weight) < math.inf
    return NEWTON if t.smoothed else GROW


@kernel
def first_pass(table: Array, test: Array, first: int, last: int) -> tuple[int, int]:
    """Return the first p in first..last that passes the test, or `last`, and the verdict."""
    for p in range(first, last + 1):
        verdict = residual_test(table, test, p)
        if verdict != GROW:
            return p, verdict
    return last, GROW


@kernel
def _smoothed_step(diag: Array, off: Array, t: Any, y: Array, work: Array) -> float:
    """Write the weighted mean of the steps into y, and return twice its shifted model's value."""
    shift, before, value = t.mu + t.shift, 1.0, 0.0
    pivot, forward = diag[0] + shift, -t.norm
    for j in range(diag.size):
        if j:
            pivot = diag[j] + shift - work[j - 1] * off[j - 1]
        zeta, share = forward / pivot, 1 - before / t.weight  # of the steps that hold this ζ
        y[j], work[j] = share * zeta, off[j] / pivot
        value -= share * (2 - share) * forward * zeta
        forward = -off[j] * zeta
        before += (t.norm / forward) * (t.norm / forward)
    for j in range(diag.size - 2, -1, -1):
        y[j] -= work[j] * y[j + 1]
    return value


@kernel
def subspace_step(table: Array, test: Array, p: int) -> tuple[int, float, float, float]:
    """Write the step for the T last tested into table[Y], and return the branch, μ and two more.

    For a unit eigenvector they are gᵀu and uᵀTu. For a Newton step they are
    2gᵀs + sᵀ(H + (λ + μ)I)s, which is gᵀs unless it is smoothed, and ‖y‖.
    """
    t, y = test[0], table[Y]
    diag, off = table[DIAG][:p], table[OFF][:p]
    if _indefinite(diag, off, t):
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
