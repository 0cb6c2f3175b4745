"""The line search that spares Hessian matrices."""

import numpy as np
import pytest
from meshes import damped_newton
from problems import Problem
from scipy.special import expit

from an2cls._method.departures.line_search import _lowest


@pytest.mark.parametrize("seed", range(20))
def test_the_minimum_of_a_cubic(seed):
    slope, bend, cubic = np.random.default_rng(seed).standard_normal(3)
    roots = np.roots([3 * cubic, 2 * bend, -abs(slope)])
    ahead = roots[np.isreal(roots) & (roots.real > 0)].real
    assert _lowest(-abs(slope), bend, cubic) == pytest.approx(min(ahead, default=np.inf))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_a_fit_takes_no_more_hessians_than_damped_newton(family, seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.standard_normal((400, 9)) * np.geomspace(0.1, 30, 9), np.ones(400)]
    z = X @ np.r_[rng.standard_normal(9) / np.geomspace(0.1, 30, 9) / 2, 2.0]
    if family == "logistic":
        y, mean = rng.random(400) < expit(z), expit
        total, bend = (lambda z: np.logaddexp(0, z)), (lambda z: expit(z) * expit(-z))
    else:
        y = rng.poisson(np.exp(z))
        total = mean = bend = lambda z: np.exp(np.minimum(z, 600))
    problem = Problem(
        lambda w: np.mean(total(X @ w) - y * (X @ w)),
        lambda w: X.T @ (mean(X @ w) - y) / 400,
        lambda w: X.T * bend(X @ w) @ X / 400,
        np.zeros(10),
    )
    answer, hessians = damped_newton(problem, 1e-7)
    result = problem.solve("dense", step="auto", gtol=1e-7)
    np.testing.assert_allclose(result.x, answer, atol=1e-5)
    assert result.nhev <= 1.15 * hessians
