"""The properties that `check_derivatives` tests, with one function for each."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._linalg.operators import Operator
from .._problem.comparison import Comparison, Difference, central_difference, norm
from ..kernels.jit import Array
from .user import CheckedFunctions

# The longest step changes x by half its scale, and the shortest, 1e-12, leaves about four digits.
# Truncation error falls 64-fold from one to the next, so neighbours that agree have converged.
STEPS = 0.5 / 8.0 ** np.arange(14)
# A derivative passes with a relative error of eps to this power. That is 6e-7 in float64, four
# orders above the eps ** (2/3) that a central difference reaches on a well-scaled function.
TOLERANCE_EXPONENT = 0.4
# Near a stationary point, the error is measured against the one-sided slopes. This empirical bound
# is loose because it is used only if no step has proved the derivative wrong.
STATIONARY_TOLERANCE = 0.03


class Finding(NamedTuple):
    ok: bool | None  # None means undecided.
    detail: str = ""
    error: float = math.nan


def _judge(
    user: CheckedFunctions,
    d: Array,
    claim: Any,
    terms: Array,
    difference: Callable[[float], Difference],
    source: str,
) -> Finding:
    """Judge a derivative along d, which is `claim` and is made of the entries of d * terms."""

    def finding(ok: bool, error: float) -> Finding:
        verb = "matches differences of {} to" if ok else "is off from differences of {} by"
        return Finding(ok, f"It {verb.format(source)} {error:.1e} (relative).", float(error))

    size = norm(d * terms)
    tolerance = user.eps**TOLERANCE_EXPONENT * size
    first_step = user.eps ** (1 / 3)  # It balances truncation and rounding.
    comparison = Comparison(difference, claim, tolerance, STEPS, first_step)
    if comparison.matches:
        return finding(True, comparison.least_error / size)
    differences, errors = comparison.differences, comparison.errors
    refutations = [
        (uncertainty, errors[k] / max(size, norm(differences[k].value)))
        for k, uncertainty, _ in comparison.refutations()
    ]
    if refutations:
        # Every step may have crossed a pole at zero, if an entry of x is tiny. This one does not.
        short = difference(first_step * np.min(abs(user.x / d), where=user.x != 0, initial=1.0))
        error = norm(short.value - claim) + short.rounding
        if error < tolerance:
            return finding(True, error / size)
        return finding(False, min(refutations)[1])
    if differences and size == 0:
        return Finding(True, f"It is zero, and differences of {source} agree.", 0.0)
    error = min((errors[k] / (size + norm(differences[k].asymmetry)) for k in errors), default=1)
    if error < STATIONARY_TOLERANCE:
        return finding(True, error)
    cause = "is noisy or not smooth" if differences else "is NaN or infinite"
    return Finding(None, f"Near x0, {source} {cause}; try another point.")


def _combine(findings: Iterable[Finding]) -> Finding:
    """One failure decides. A direction that does not suit the scaling may stay undecided."""
    passed = []
    for finding in findings:
        if finding.ok is False:
            return finding
        if finding.ok:
            passed.append(finding)
    return min(passed, key=lambda f: f.error, default=finding)


def _sides(function: Callable[[Array], Array], x: Array, step: Array) -> tuple[Array, Array]:
    try:
        return function(x + step), function(x - step)
    except (ArithmeticError, ValueError):  # The step has left the domain.
        return np.full(1, math.nan), np.full(1, math.nan)


def _value_rounding(user: CheckedFunctions, ahead: Array, behind: Array) -> float:
    drift = np.nan_to_num(user.g * user.x, posinf=0.0, neginf=0.0)
    return user.eps * (norm(ahead) + norm(behind) + norm(drift))


def check_gradient(user: CheckedFunctions, directions: list[Array]) -> Finding:
    def along(d: Array) -> Finding:
        def difference(h: float) -> Difference:
            ahead, behind = _sides(user.value, user.x, h * d)
            rounding = _value_rounding(user, ahead, behind)
            return central_difference(ahead, user.f, behind, h, rounding)

        return _judge(user, d, user.g @ d, user.g, difference, "fun")

    if not np.isfinite(user.f).all():
        return Finding(None, "fun is NaN or infinite at x0.")
    if not np.isfinite(user.g).all():
        return Finding(False, "It has NaN or infinite entries at x0.")
    return _combine(map(along, directions))


def check_hessian(
    user: CheckedFunctions, pairs: Iterable[tuple[Array, Array]], drift: Array, trust_gradient: bool
) -> Finding:
    def from_gradients(d: Array, product: Array) -> Finding:
        def difference(h: float) -> Difference:  # Weighting by d gives all entries one unit.
            ahead, behind = _sides(user.gradient, user.x, h * d)
            rounding = user.eps * norm(d * (drift + abs(ahead) + abs(behind)))
            slope = central_difference(ahead, user.g, behind, h, rounding)
            return Difference(d * slope.value, d * slope.asymmetry, slope.rounding)

        return _judge(user, d, d * product, product, difference, "the gradient")

    def from_values(d: Array, product: Array) -> Finding:
        def difference(h: float) -> Difference:
            ahead, behind = _sides(user.value, user.x, h * d)
            rounding = 2 * _value_rounding(user, ahead, behind) / h**2
            return Difference((ahead + behind - 2 * user.f) / h**2, 0.0, rounding)

        return _judge(user, d, d @ product, product, difference, "fun")

    return _combine((from_gradients if trust_gradient else from_values)(*pair) for pair in pairs)


def check_symmetry(vectors: list[Array], products: list[Array], eps: float) -> Finding:
    """Compare uᵀAv with vᵀAu, for u in the first half of the vectors and v in the second."""
    if not all(np.isfinite(w).all() for w in products):
        return Finding(False, "It has NaN or infinite entries at x0.")
    half, error = len(vectors) // 2, 0.0
    for u, v, au, av in zip(vectors, vectors[half:], products, products[half:], strict=False):
        if size := max(norm(u * av), norm(v * au)):
            error = max(error, abs(float(np.sum(u * av - v * au))) / size)
    if error < eps ** (1 / 3):
        return Finding(True)
    return Finding(False, f"It differs from its transpose by about {error:.1e} (relative).")


def check_positivity(M: Operator, vectors: list[Array], products: list[Array]) -> Finding:
    if M.matrix is not None and not (M.matrix.diagonal() > 0).all():
        return Finding(False, "Its diagonal is not positive.")
    if not all(v @ w > 0 for v, w in zip(vectors, products, strict=True)):
        return Finding(False, "v @ M @ v is not positive for some v.")
    return Finding(True)
