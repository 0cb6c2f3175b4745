"""Convex regressions: a loss on the predictions of a design matrix, with a known minimiser."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .case import Array, Case, pick

LOSSES = ("squares", "exact", "quartic", "robust", "logistic", "poisson")
QUADRATIC = ("squares", "exact")
ZERO_RESIDUAL = ("exact", "quartic")


@dataclass(frozen=True)
class Loss:
    kind: str
    y: Array

    def __call__(self, z: Array) -> tuple[Array, Array, Array]:
        """Each row's loss and its two derivatives, in the precision of the predictions `z`."""
        y = self.y.astype(z.dtype, copy=False)
        if self.kind in QUADRATIC:
            return (z - y) ** 2 / 2, z - y, np.ones_like(z)
        if self.kind == "quartic":  # its Hessian vanishes at the minimiser
            return (z - y) ** 4, 4 * (z - y) ** 3, 12 * (z - y) ** 2
        if self.kind == "robust":
            length = np.hypot(1, z - y)
            return length, (z - y) / length, length**-3
        if self.kind == "logistic":
            return np.logaddexp(0, z) - y * z, expit(z) - y, expit(z) * expit(-z)
        return np.exp(z) - y * z, np.exp(z) - y, np.exp(z)


@dataclass(frozen=True)
class Regression:
    name: str
    design: Array
    loss: Loss
    minimiser: Array

    def case(self, dtype: type = np.float64) -> Case:
        """The problem from a start at zero. All but the gap is computed in `dtype`."""
        A = self.design.astype(dtype, copy=False)

        def rows(x: Array) -> tuple[Array, Array, Array]:
            return self.loss(A @ x.astype(dtype, copy=False))

        return Case(
            self.name,
            fun=lambda x: rows(x)[0].sum(),
            jac=lambda x: rows(x)[1] @ A,
            hess=lambda x: (A.T * rows(x)[2]) @ A,
            x0=np.zeros(A.shape[1]),
            gap=self.gap,
            answer=self.minimiser,
        )

    def gap(self, x: Array) -> float:
        """Near the minimiser this is the quadratic model, which is within 1% there."""
        least, _, curvature = self.loss(self.design @ self.minimiser)
        change = self.design @ (x - self.minimiser)
        near = self.loss.kind != "quartic" and abs(change).max() < 1e-2
        if near or self.loss.kind in QUADRATIC:
            return float(curvature @ change**2 / 2)
        return float((self.loss(self.design @ x)[0] - least).sum())


def _design(rng: np.random.Generator, n: int, kind: str) -> Array:
    A = rng.standard_normal((4 * n + 40, n))
    if kind == "uncentred":
        A += 10 ** rng.uniform(2, 4)
    elif kind == "collinear":
        A[:, 1] = A[:, 0] + 10 ** rng.uniform(-5, -2) * A[:, 1]
    elif kind == "graded":
        A = A * np.geomspace(1, 10 ** rng.uniform(-3, -1), n)
        A = A @ np.linalg.qr(rng.standard_normal((n, n)))[0]
    elif kind == "dated":  # a constant, and a time since a distant epoch
        A[:, 0], A[:, 1] = 1, 10 ** rng.uniform(2, 5) + A[:, 1]
    elif kind == "redundant":
        A[:, -1] = A[:, :-1].sum(1)
    elif kind == "penalty":  # one unknown is held by a huge weight
        A = np.vstack([A, 10 ** rng.uniform(3, 10) * np.eye(n)[:1]])
    return A


def _observations(rng: np.random.Generator, kind: str, truth: Array) -> Array:
    noisy = truth + rng.standard_normal(len(truth))
    if kind == "logistic":  # strictly between 0 and 1, so that there is a minimiser
        return (expit(truth) + (rng.random(len(truth)) < expit(truth))) / 2
    if kind == "poisson":  # positive, for the same reason
        return rng.poisson(np.exp(truth)) + 0.5
    return truth if kind in ZERO_RESIDUAL else noisy


def _solve(loss: Loss, basis: Array, truth: Array) -> Array:
    """Minimise by damped Newton steps in an orthonormal basis, where all is well scaled."""
    c = basis.T @ truth
    for _ in range(0 if loss.kind in ZERO_RESIDUAL else 200):
        _, slope, curvature = loss(basis @ c)
        step = np.linalg.solve((basis.T * curvature) @ basis, basis.T @ slope)
        c -= step / (1 if loss.kind == "squares" else max(1, np.linalg.norm(step)))
    return c


def regression(rng: np.random.Generator, n: int, design: str, kind: str) -> Regression:
    """Draw a fit of `n` unknowns. The design "penalty" replaces `kind` by a quadratic loss."""
    if design == "penalty":
        kind = pick(rng, QUADRATIC)
    A = _design(rng, n, design)
    norms, rank = np.linalg.norm(A, axis=0), n - (design == "redundant")
    left, singular, right = np.linalg.svd(A / norms, full_matrices=False)
    left, singular, right = left[:, :rank], singular[:rank], right.T[:, :rank]
    truth = left @ rng.standard_normal(rank) * (len(A) / n) ** 0.5
    if design == "penalty" or (kind not in ("logistic", "poisson") and rng.random() < 0.5):
        truth = A @ rng.uniform(0, 2, n)  # many standard errors from zero
    loss = Loss(kind, _observations(rng, kind, truth))
    minimiser = right @ (_solve(loss, left, truth) / singular) / norms
    return Regression(f"{kind} {design} n={n}", A, loss, minimiser)
