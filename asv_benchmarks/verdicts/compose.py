"""Build cases from simpler ones. None of these takes bounds or changed units."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from .case import Array, Case

Terms = Callable[[Array], tuple[Array, Array, Array]]


def separable(name: str, terms: Terms, x0: Array, answer: Array) -> Case:
    """A sum of one term for each unknown, with infimum 0. `terms` gives two derivatives too."""

    def fun(x: Array) -> float:
        return float(terms(x)[0].sum())

    return Case(name, fun, lambda x: terms(x)[1], lambda x: np.diag(terms(x)[2]), x0, fun, answer)


def direct_sum(first: Case, second: Case) -> Case:
    """The sum of two problems, each in its own unknowns."""
    k = first.x0.size
    return Case(
        f"{first.name} + {second.name}",
        fun=lambda x: first.fun(x[:k]) + second.fun(x[k:]),
        jac=lambda x: np.r_[first.jac(x[:k]), second.jac(x[k:])],
        hess=lambda x: block_diag(first.hess(x[:k]), second.hess(x[k:])),
        x0=np.r_[first.x0, second.x0],
        gap=lambda x: first.gap(x[:k]) + second.gap(x[k:]),
        answer=np.r_[first.answer, second.answer],
    )


def composed(
    name: str,
    outer: Case,
    inner: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    curvature: Callable[[Array], Array | float],
    x0: Array,
    answer: Array,
) -> Case:
    """The problem outer(inner(x)), for a map `inner` of degree 2 at most.

    `curvature(g)` is the sum over i of g[i] times the Hessian of inner(x)[i].
    """

    def hess(x: Array) -> Array:
        z, J = inner(x), jacobian(x)
        H = J.T @ outer.hess(z) @ J + curvature(outer.jac(z))
        return (H + H.T) / 2

    return Case(
        name,
        fun=lambda x: outer.fun(inner(x)),
        jac=lambda x: outer.jac(inner(x)) @ jacobian(x),
        hess=hess,
        x0=x0,
        gap=lambda x: outer.gap(inner(x)),
        answer=answer,
    )


def linear(name: str, outer: Case, matrix: Array, x0: Array) -> Case:
    """The problem outer(matrix @ x), for a matrix of full row rank."""
    answer = np.linalg.lstsq(matrix, outer.answer)[0]
    return composed(name, outer, lambda x: matrix @ x, lambda x: matrix, lambda g: 0.0, x0, answer)


def orthogonal(rng: np.random.Generator, n: int) -> Array:
    return np.linalg.qr(rng.standard_normal((n, n)))[0]
