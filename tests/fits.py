"""Least-squares problems for the tests, and SciPy at its tightest as their judge."""

from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import an2cls

TIGHT = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)


class Fit(NamedTuple):
    fun: Any
    jac: Any
    x0: np.ndarray

    def solve(self, form="jac", **options):
        given = {"jac": self.jac if form == "jac" else form}
        return an2cls.least_squares(self.fun, self.x0, **given | options)

    def polished(self, x, **options):
        return scipy.optimize.least_squares(self.fun, x, self.jac, x_scale="jac", **TIGHT | options)

    def in_units(self, unit, origin=0.0, size=1.0):
        """Return the same fit in the parameters origin + unit·x, with residuals of this size."""
        return Fit(
            lambda z: size * self.fun((z - origin) / unit),
            lambda z: size * self.jac((z - origin) / unit) / unit,
            origin + unit * self.x0,
        )


def peak(seed, noise=0.05, outliers=0):
    """A Gaussian peak on a baseline."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 10, 60)
    truth = rng.uniform([1, 4, 0.7, -1], [3, 6, 1.5, 1])

    def model(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) + p[3]

    def jac(p):
        z = (t - p[1]) / p[2]
        shape = np.exp(-z * z / 2)
        return np.c_[shape, p[0] * shape * z / p[2], p[0] * shape * z * z / p[2], np.ones(t.size)]

    y = model(truth) + noise * rng.standard_normal(t.size)
    y[rng.choice(t.size, outliers)] += 3
    return Fit(lambda p: model(p) - y, jac, truth * rng.uniform(0.9, 1.1, 4))


def linear(A, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    y = A @ rng.standard_normal(A.shape[1]) + noise * rng.standard_normal(A.shape[0])
    return Fit(lambda x: A @ x - y, lambda x: A, np.zeros(A.shape[1]))


def bent(A, seed=0, noise=0.01):
    """Return the fit of u + u³/10 with u = Ax, for a sparse A."""
    rng = np.random.default_rng(seed)
    u = A @ rng.standard_normal(A.shape[1]) / 2
    y = u + u**3 / 10 + noise * rng.standard_normal(u.size)
    return Fit(
        lambda x: A @ x + (A @ x) ** 3 / 10 - y,
        lambda x: sp.csr_array(sp.diags_array(1 + 0.3 * (A @ x) ** 2) @ A),
        np.zeros(A.shape[1]),
    )


def _with_entries(columns, n, rng):
    rows = np.arange(len(columns)).repeat(columns.shape[1])
    values = rng.standard_normal(rows.size) / 2
    return sp.csr_array((values, (rows, columns.ravel())), (len(columns), n))


def cameras_and_points(seed, cameras=5, points=60):
    """A matrix with the pattern of a bundle adjustment, with its columns in any order."""
    rng = np.random.default_rng(seed)
    point = np.arange(points).repeat(8)[:, None]
    camera = rng.integers(cameras, size=4 * points).repeat(2)[:, None]
    columns = np.hstack([6 * camera + np.arange(6), 6 * cameras + 3 * point + np.arange(3)])
    n = 6 * cameras + 3 * points
    return _with_entries(rng.permutation(n)[columns], n, rng)


def grid(side):
    """The differences along the edges of a square grid, which a constant does not change."""
    step, same = (
        sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side),
        sp.eye_array(side),
    )
    return sp.csr_array(sp.vstack([sp.kron(step, same), sp.kron(same, step)]))
