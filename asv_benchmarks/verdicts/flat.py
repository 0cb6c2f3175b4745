"""Problems with little or no curvature in some direction, at the answer or on the way to it."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .case import Array, Case, pick
from .compose import composed, direct_sum, linear, orthogonal, separable
from .fits import REGULAR_LOSSES
from .regression import regression
from .units import in_random_units, translated

SIZES = (1, 2, 3, 6, 12, 25, 50)


def _fit(rng: np.random.Generator, losses: tuple[str, ...] = REGULAR_LOSSES) -> Case:
    design = pick(rng, ["plain", "plain", "graded"])
    return regression(rng, pick(rng, SIZES), design, pick(rng, losses)).case()


def _null_space(rng: np.random.Generator) -> Case:
    """f does not depend on a few unknowns, or on a few combinations of them."""
    fit, extra, kind = _fit(rng), pick(rng, [1, 2, 3]), pick(rng, ["unused", "null-space"])
    n = fit.x0.size + extra
    matrix = (np.eye(n) if kind == "unused" else orthogonal(rng, n))[:-extra]
    return linear(f"{kind}={extra} {fit.name}", fit, matrix, rng.standard_normal(n) / n**0.5)


def _products(rng: np.random.Generator) -> Case:
    """Each coefficient is the product of two unknowns, so the minimisers lie on hyperbolas."""
    fit = _fit(rng)
    m = fit.x0.size
    return composed(
        f"products {fit.name}",
        fit,
        inner=lambda x: x[:m] * x[m:],
        jacobian=lambda x: np.hstack([np.diag(x[m:]), np.diag(x[:m])]),
        curvature=lambda g: np.diag(g, m) + np.diag(g, -m),
        x0=rng.standard_normal(2 * m) / m**0.25,
        answer=np.r_[fit.answer, np.ones(m)],
    )


def _sphere(rng: np.random.Generator) -> Case:
    """The minimisers in a few unknowns form a sphere, on which f depends only through rounding."""
    k, weight = pick(rng, [2, 3, 10]), 10 ** rng.uniform(0, 4, 1)

    def terms(s: Array) -> tuple[Array, Array, Array]:
        return weight * (s - 1) ** 2 / 2, weight * (s - 1), weight

    sphere = composed(
        f"sphere={k}",
        separable("squared radius", terms, np.zeros(1), np.ones(1)),
        inner=lambda x: np.array([x @ x]),
        jacobian=lambda x: 2 * x[None],
        curvature=lambda g: 2 * g[0] * np.eye(k),
        x0=rng.standard_normal(k),
        answer=np.eye(k)[0],
    )
    return direct_sum(sphere, _fit(rng))


def _asymptote(rng: np.random.Generator) -> Case:
    """f falls towards its infimum as exp(-x) or 1/x in a few unknowns. Most also have a fit."""
    k, kind = pick(rng, [1, 1, 3]), pick(rng, ["exp(-x)", "1/x"])
    weight = 10 ** rng.uniform(-1, 2, k)

    def terms(x: Array) -> tuple[Array, Array, Array]:
        if kind == "1/x":
            return np.where(x > 0, weight / x, np.inf), -weight / x**2, 2 * weight / x**3
        return (value := weight * np.exp(-x)), -value, value

    case = separable(f"{kind} in {k}", terms, rng.uniform(0.5, 2, k), np.full(k, 1e30))
    return direct_sum(case, _fit(rng)) if rng.random() < 0.75 else case


def _separable_classes(rng: np.random.Generator) -> Case:
    """Logistic regression on classes that a plane separates, so that f tends to 0 along a ray."""
    n = pick(rng, SIZES)
    A, normal = rng.standard_normal((4 * n + 40, n)), rng.standard_normal(n)
    A *= np.sign(A @ normal)[:, None]

    def fun(x: Array) -> float:
        return float(np.logaddexp(0, -A @ x).sum())

    return Case(
        f"separable-classes n={n}",
        fun,
        jac=lambda x: -expit(-A @ x) @ A,
        hess=lambda x: (A.T * (expit(A @ x) * expit(-A @ x))) @ A,
        x0=np.zeros(n),
        gap=fun,
        answer=100 * normal / (A @ normal).min(),
    )


def _singular(rng: np.random.Generator) -> Case:
    """A sum of even powers, some or all above 2, with f* = 0 at x* = 0."""
    n, power, share = pick(rng, SIZES), pick(rng, [4, 4, 6, 8]), pick(rng, [0, 0.5, 1])
    p, weight = np.where(rng.random(n) < share, power, 2), 10 ** rng.uniform(-1, 1, n)
    p[0] = power

    def terms(x: Array) -> tuple[Array, Array, Array]:
        return weight * x**p, weight * p * x ** (p - 1), weight * p * (p - 1) * x ** (p - 2)

    name, x0 = f"singular n={n} power={power} in {(p > 2).sum()}", 2 * rng.standard_normal(n)
    case = separable(name, terms, x0, np.zeros(n))
    return linear(f"{name} rotated", case, orthogonal(rng, n), x0) if rng.random() < 0.5 else case


def _distant(rng: np.random.Generator) -> Case:
    """The start is 1e3 to 1e9 from the answer, and one of the two is at or near zero."""
    fit, decades = _fit(rng, ("squares", "quartic", "robust", "logistic")), rng.integers(3, 10)
    direction = rng.standard_normal(fit.x0.size)
    x0 = fit.answer + 10.0**decades * direction / np.linalg.norm(direction)
    which = pick(rng, ["start", "answer"])
    case = replace(fit, name=f"distant-{which}=1e{decades} {fit.name}", x0=x0)
    return case if which == "start" else translated(case, -x0)


def draw(seed: int) -> Case:
    rng = np.random.default_rng([seed, 4])
    kinds = [_null_space, _products, _sphere, _separable_classes]
    kind = pick(rng, kinds + 2 * [_asymptote, _singular, _distant])
    shifted = kind is not _singular  # whose f* and x* are to stay at zero
    return in_random_units(kind(rng), rng, offset=shifted, origin=shifted)
