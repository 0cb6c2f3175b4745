"""The properties that are checked: a function each."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from .._linalg.operators import Operator
from ..kernels.jit import Array
from .comparison import Difference, Finding, combine, compare, norm
from .user import User


def _sides(function: Callable[[Array], Array], x: Array, step: Array) -> tuple[Array, Array]:
    try:
        return function(x + step), function(x - step)
    except (ArithmeticError, ValueError):  # the step has left the domain
        return np.full(1, math.nan), np.full(1, math.nan)


def _value_rounding(user: User, ahead: Array, behind: Array) -> float:
    moved = np.nan_to_num(user.g * user.x, posinf=0.0, neginf=0.0)
    return user.eps * (norm(ahead) + norm(behind) + norm(moved))


def check_gradient(user: User, directions: list[Array]) -> Finding:
    def along(d: Array) -> Finding:
        def difference(h: float) -> Difference:
            ahead, behind = _sides(user.value, user.x, h * d)
            slope, bend = (ahead - behind) / (2 * h), (ahead + behind - 2 * user.f) / (2 * h)
            return Difference(slope, bend, _value_rounding(user, ahead, behind) / h)

        return compare(user, d, user.g @ d, user.g, difference, "fun")

    if not np.isfinite(user.f).all():
        return Finding(None, "fun is NaN or infinite at x0.")
    if not np.isfinite(user.g).all():
        return Finding(False, "It has NaN or infinite entries at x0.")
    return combine(map(along, directions))


def check_hessian(
    user: User, pairs: Iterable[tuple[Array, Array]], drift: Array, trust_gradient: bool
) -> Finding:
    def from_gradients(d: Array, product: Array) -> Finding:
        def difference(h: float) -> Difference:  # entries are weighted by d, to share one unit
            ahead, behind = _sides(user.gradient, user.x, h * d)
            slope, bend = (ahead - behind) / (2 * h), (ahead + behind - 2 * user.g) / (2 * h)
            rounding = user.eps * norm(d * (drift + abs(ahead) + abs(behind))) / h
            return Difference(d * slope, d * bend, rounding)

        return compare(user, d, d * product, product, difference, "the gradient")

    def from_values(d: Array, product: Array) -> Finding:
        def difference(h: float) -> Difference:
            ahead, behind = _sides(user.value, user.x, h * d)
            rounding = 2 * _value_rounding(user, ahead, behind) / h**2
            return Difference((ahead + behind - 2 * user.f) / h**2, 0.0, rounding)

        return compare(user, d, d @ product, product, difference, "fun")

    return combine((from_gradients if trust_gradient else from_values)(*pair) for pair in pairs)


def check_symmetry(probes: list[Array], products: list[Array], eps: float) -> Finding:
    """Compare uᵀAv with vᵀAu, for u in the first half of the probes and v in the second."""
    if not all(np.isfinite(w).all() for w in products):
        return Finding(False, "It has NaN or infinite entries at x0.")
    half, error = len(probes) // 2, 0.0
    for u, v, au, av in zip(probes, probes[half:], products, products[half:], strict=False):
        if size := max(norm(u * av), norm(v * au)):
            error = max(error, abs(float(np.sum(u * av - v * au))) / size)
    if error < eps ** (1 / 3):
        return Finding(True)
    return Finding(False, f"It differs from its transpose by about {error:.1e} (relative).")


def check_positivity(M: Operator, probes: list[Array], products: list[Array]) -> Finding:
    if M.matrix is not None and not (M.matrix.diagonal() > 0).all():
        return Finding(False, "Its diagonal is not positive.")
    if not all(v @ w > 0 for v, w in zip(probes, products, strict=True)):
        return Finding(False, "v @ M @ v is not positive for some v.")
    return Finding(True)
