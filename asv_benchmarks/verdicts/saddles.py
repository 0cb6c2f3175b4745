"""Starts whose symmetry leads a descent method to a saddle point.

Any local minimiser is a right answer. Except in the clusters, each is also a global one, and
every saddle has a gap of 1e-2 or more.
"""

from dataclasses import replace

import numpy as np

from .case import Array, Case, pick
from .cluster import planar_cluster
from .compose import composed, direct_sum, linear, orthogonal, separable
from .fits import REGULAR_LOSSES
from .regression import regression
from .units import in_random_units

SIZES = (2, 3, 6, 15, 40, 100, 200)


def _double_wells(rng: np.random.Generator, k: int) -> Case:
    """Each unknown starts at a maximum, 0, between two minimisers."""
    depth, width = 10 ** rng.uniform(-2, 2, k), 10 ** rng.uniform(-1, 1, k)

    def terms(x: Array) -> tuple[Array, Array, Array]:
        t = x / width
        excess = (t - 1) * (t + 1)
        return (
            depth * excess**2,
            4 * depth * t * excess / width,
            4 * depth * (3 * t**2 - 1) / width**2,
        )

    return separable(f"wells={k}", terms, np.zeros(k), width)


def _sizes(rng: np.random.Generator) -> tuple[int, int]:
    """The number of unknowns, and how many of them have double wells."""
    n = pick(rng, SIZES)
    return n, min(pick(rng, [1, 1, 2, 4]), n // 2)


def _even_fit(rng: np.random.Generator, n: int, k: int) -> Case:
    """fit(u + B v²) + wells(v), which is even in each of the last `k` unknowns, v."""
    design, kind = pick(rng, ["plain", "plain", "graded"]), pick(rng, REGULAR_LOSSES)
    fit, wells, m = regression(rng, n - k, design, kind).case(), _double_wells(rng, k), n - k
    B = pick(rng, [0, 1]) * rng.standard_normal((m, k)) / (m * k) ** 0.5 / wells.answer**2
    return composed(
        f"{kind} {design} n={n} wells={k}{' coupled' if B.any() else ''}",
        direct_sum(fit, wells),
        inner=lambda x: np.r_[x[:m] + B @ x[m:] ** 2, x[m:]],
        jacobian=lambda x: np.eye(n) + np.pad(2 * B * x[m:], [(0, k), (m, 0)]),
        curvature=lambda g: np.diag(np.r_[np.zeros(m), 2 * g[:m] @ B]),
        x0=np.r_[fit.answer * (rng.random() < 0.25), wells.x0],  # a quarter start at the saddle
        answer=np.r_[fit.answer - B @ wells.answer**2, wells.answer],
    )


def _reflection(rng: np.random.Generator) -> Case:
    case = _even_fit(rng, *_sizes(rng))
    return replace(case, name=f"reflection {case.name}")


def _permutation(rng: np.random.Generator) -> Case:
    """Pairs of unknowns that start equal, and can be exchanged without changing f."""
    n, k = _sizes(rng)
    even, first, last = _even_fit(rng, n, k), np.arange(k), np.arange(n - k, n)
    matrix, x0 = np.eye(n), even.x0.copy()
    matrix[first, last], matrix[last, first] = 1, -1  # the sum and the difference of a pair
    x0[first] = x0[last] = even.x0[first] / 2
    return linear(f"permutation {even.name}", even, matrix, x0)


def _stationary(rng: np.random.Generator) -> Case:
    """The gradient at the start is exactly zero, and no axis is an eigenvector of the Hessian."""
    n, k = _sizes(rng)
    d, zero = np.geomspace(1, 10 ** rng.uniform(0, 4), n - k), np.zeros(n - k)
    quadratic = separable("quadratic", lambda x: (d * x**2 / 2, d * x, d), zero, zero)
    both = direct_sum(quadratic, _double_wells(rng, k))
    return linear(f"stationary n={n} wells={k}", both, orthogonal(rng, n), np.zeros(n))


def _factorisation(rng: np.random.Generator) -> Case:
    """|U Uᵀ - M|² / 4, for M positive semidefinite. Eckart and Young's theorem gives the answer."""
    m, rank = pick(rng, [(2, 2), (3, 2), (5, 3), (12, 2), (20, 5), (50, 4)])
    leading, vectors = 10 ** rng.uniform(0, 2, rank), orthogonal(rng, m)
    trailing = pick(rng, [0, 0.5]) * rng.random(m - rank)
    factor, rest = vectors[:, :rank] * leading**0.5, vectors[:, rank:] * trailing**0.5
    nearest = factor @ factor.T
    M = nearest + rest @ rest.T

    def fun(x: Array) -> float:
        U = x.reshape(m, rank)
        return ((U @ U.T - M) ** 2).sum() / 4

    def jac(x: Array) -> Array:
        U = x.reshape(m, rank)
        # One column at a time, so that equal columns are rounded alike.
        return np.column_stack([(U @ U.T - M) @ u for u in U.T]).ravel()

    def hess(x: Array) -> Array:
        U = x.reshape(m, rank)
        mixed = np.einsum("ib,ja->iajb", U, U).reshape(x.size, x.size)
        return np.kron(U @ U.T - M, np.eye(rank)) + np.kron(np.eye(m), U.T @ U) + mixed

    def gap(x: Array) -> float:
        U = x.reshape(m, rank)  # both terms are of second order in the distance from a minimiser
        return float(((U @ U.T - nearest) ** 2).sum() / 4 - ((rest.T @ U) ** 2).sum() / 2)

    start, U = pick(rng, ["equal-columns", "zero-column", "zero"]), rng.standard_normal((m, rank))
    if start == "equal-columns":
        U[:] = U[:, :1]
    else:
        U[:, 0 if start == "zero" else -1 :] = 0
    name = f"factorisation n={m * rank} rank={rank} {start}"
    return Case(name, fun, jac, hess, U.ravel(), gap, factor.ravel())


def draw(seed: int) -> Case:
    rng = np.random.default_rng([seed, 2])
    kinds = [_reflection, _reflection, _permutation, _stationary, _factorisation, planar_cluster]
    return in_random_units(pick(rng, kinds)(rng), rng)
