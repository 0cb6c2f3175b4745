"""The paper preset against a literal NumPy reading of Algorithms 2.1 and 5.2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import rosenbrock, separable


def literal_step(g, hessian, sigma):
    norm = np.linalg.norm(g)
    shift, basis = np.sqrt(sigma) * norm, (g / norm)[:, None]
    while True:
        values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
        mu, r = max(0, -values[0]), hessian @ basis[:, -1]
        for _ in range(2):
            r = r - basis @ (basis.T @ r)
        alpha = np.linalg.norm(r)
        if mu > 1e3 * shift:
            u = -np.sign(vectors[0, 0]) * vectors[:, 0]
            if (alpha * u[-1]) ** 2 <= 2 * mu**2:
                return 500 / np.sqrt(sigma) * basis @ u, mu
        else:
            y = -norm * vectors @ (vectors[0] / (values + shift + mu))
            if abs(alpha * y[-1]) <= min(shift * np.linalg.norm(y), norm):
                return basis @ y, mu
        basis = np.column_stack([basis, r / alpha])


def literal_path(problem, gtol):
    x, norm = np.array(problem.x0, float), np.linalg.norm
    sigma, slow = 1 / norm(problem.jac(x)), 1002 + np.sqrt(1002**2 + 1e4)
    while norm(g := problem.jac(x)) > gtol:
        hessian, root = problem.hess(x), np.sqrt(sigma)
        s, mu = literal_step(g, hessian, sigma)
        growth, newton = norm(problem.jac(x + s)) / norm(g), mu <= 1e3 * root * norm(g)
        rho = (problem.fun(x + s) - problem.fun(x)) / (g @ s + s @ hessian @ s / 2)
        kappa = 0.15 + 1002 if newton else 1.5 * 500**2 * 0.05 + 1 + 1e3 * mu / root
        short = newton and growth > 0.5 and norm(s) < 1 / (root * slow)
        if short or rho < 1e-4 or growth > kappa / gtol:
            sigma *= 10
        else:
            x, sigma = x + s, max(1e-8, sigma / 2) if rho >= 0.95 else sigma
        yield x


near_maximum = separable(
    lambda x: 1e4 * (x**4 / 4 - x * x / 2),
    lambda x: 1e4 * (x**3 - x),
    lambda x: 1e4 * (3 * x * x - 1),
    [1e-7, -2e-7],
)
quartic = separable(lambda x: 1e9 * x**4, lambda x: 4e9 * x**3, lambda x: 12e9 * x * x, [0.1, 0.2])


@pytest.mark.parametrize("problem", [rosenbrock(), rosenbrock(6), near_maximum, quartic])
def test_iterates(problem):
    path = []
    assert problem.solve(preset="paper", gtol=1e-3, callback=path.append).success
    assert_allclose(path, list(literal_path(problem, 1e-3)), atol=1e-5)
