"""Points at which the local quadratic model misleads: on bounds, at inflections, and at zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import Problem
from scipy.optimize import brentq

import an2cls

pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
    pytest.mark.parametrize("seed", range(8)),
]
every_form = pytest.mark.parametrize("form", ["f", "jac", "hessp", "hess"])


def solve(problem, form, **options):
    given = {"f": {"jac": None}, "hess": {"hess": problem.hess}}.get(form, {})
    return problem.solve(**given | ({} if form == "hessp" else {"hessp": None}), **options)


def entropy(seed, offset):
    """Return a function that is singular at zero, and its minimiser."""
    rng = np.random.default_rng(seed)
    a = 3 * rng.standard_normal(rng.integers(2, 7))
    total = brentq(lambda t: np.exp(-1 - a - t).sum() - t, 0, 100, xtol=1e-14)
    problem = Problem(
        lambda x: offset + (x * np.log(x) + a * x).sum() + x.sum() ** 2 / 2,
        lambda x: np.log(x) + 1 + a + x.sum(),
        lambda x: np.diag(1 / x) + 1,
        np.ones(a.size),
    )
    return problem, np.exp(-1 - a - total)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_differences_at_a_singular_bound_have_the_right_sign(offset, seed):
    problem, answer = entropy(seed, offset)
    result = solve(problem, "f", bounds=[(1e-12, None)])
    assert result.success == (result.fun - problem.fun(answer) < 1e-6)


@pytest.mark.parametrize("form", ["jac", "hessp", "hess"])
def test_hess_inv_is_that_of_the_last_point(form, seed):
    problem = entropy(seed, 0)[0]
    result = solve(problem, form, bounds=[(1e-12, None)])
    variances = np.linalg.inv(problem.hess(result.x)).diagonal()
    assert_allclose(result.hess_inv.todense().diagonal(), variances, rtol=0.03)


@every_form
def test_a_saddle_whose_multiplier_vanishes(form, seed):
    rng = np.random.default_rng(seed)
    centre, coupling, bend = rng.uniform(0.3, 3, 3)

    def fun(z):
        u = z[0] - centre
        return 1 + u**2 + u**4 + coupling * u * z[1] - bend * z[1] ** 2

    def jac(z):
        u = z[0] - centre
        return np.array([2 * u + 4 * u**3 + coupling * z[1], coupling * u - 2 * bend * z[1]])

    def hess(z):
        return np.array([[2 + 12 * (z[0] - centre) ** 2, coupling], [coupling, -2 * bend]])

    problem = Problem(fun, jac, hess, np.array([centre + rng.uniform(0.1, 2), 0]))
    result = solve(problem, form, bounds=[(None, None), (0, 1)])
    assert (result.success, result.x[1]) == (True, 1)


def test_a_maximum_on_a_bound(seed):
    width, top = 10 ** np.random.default_rng(seed).uniform(-3, 3, 2)
    result = an2cls.minimize(lambda x: top - (x[0] / width) ** 2, [0], bounds=[(0, width)])
    assert (result.success, result.x[0]) == (True, width)


@every_form
def test_an_inflection_is_no_minimum(form, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    centre, axes = rng.standard_normal(n), np.linalg.qr(rng.standard_normal((n, n)))[0]

    def along(x, cubic, quadratic):
        z = axes @ (x - centre)
        return np.r_[cubic(z[0]), quadratic(z[1:])]

    problem = Problem(  # along the first axis, the minimum is at -3, and f is then 1 - 27/4
        lambda x: 1 + along(x, lambda z: z**3 + z**4 / 4, np.square).sum(),
        lambda x: along(x, lambda z: 3 * z**2 + z**3, lambda z: 2 * z) @ axes,
        lambda x: axes.T * along(x, lambda z: 6 * z + 3 * z**2, lambda z: 2 + 0 * z) @ axes,
        centre + rng.uniform(0.1, 2, n) @ axes,
    )
    result = solve(problem, form)
    assert (result.success, result.fun) == (True, pytest.approx(1 - 27 / 4))


def test_a_start_at_a_minimum_where_x_and_f_are_zero(seed):
    rng = np.random.default_rng(seed)
    weights = 10 ** rng.uniform(-3, 3, rng.integers(1, 5))
    result = an2cls.minimize(lambda x: np.log1p(weights @ x**2), 0 * weights)
    assert (result.success, result.fun) == (True, 0)


@pytest.mark.parametrize(("mean", "spread"), [(1e6, 1), (0, 1e-6)])
def test_a_certificate_from_values_alone_in_any_units(mean, spread, seed):
    data = np.random.default_rng(seed).normal(mean, spread, 200)

    def deviance(p):
        return data.size * np.log(p[1]) + ((data - p[0]) ** 2).sum() / 2 / p[1] ** 2

    result = an2cls.minimize(deviance, [mean + spread, 2 * spread], second_order=True)
    assert result.success
    assert result.min_curvature == pytest.approx(data.size / data.var(), rel=0.03)


@pytest.mark.parametrize("jac", [None, "cs"])
def test_two_equal_components_part(jac, seed):
    t, (height, rate) = np.linspace(0, 3, 30), np.random.default_rng(seed).uniform(0.3, 3, 2)

    def misfit(x):
        r = x[:2] @ np.exp(-np.outer(x[2:], t)) - np.exp(-t) - np.exp(-5 * t)
        return r @ r

    result = an2cls.minimize(misfit, [height, height, rate, rate], jac=jac)
    assert result.fun < 1e-12


def test_a_gradient_that_holds_only_for_symmetric_matrices(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    root = rng.standard_normal((n, n))
    target = 2 * root @ root.T / n + np.eye(n)
    target = (target + target.T) / 2

    def fun(a):  # as a Cholesky factorisation does, it reads one triangle
        values, vectors = np.linalg.eigh(a)
        inverse = vectors / values @ vectors.T
        return (a * target).sum() - np.log(values).sum(), target - (inverse + inverse.T) / 2

    result = an2cls.minimize(fun, np.eye(n) / 2, jac=True)
    assert result.success
    assert_allclose(result.x, np.linalg.inv(target), atol=1e-5)


def test_a_saddle_in_an_unknown_with_tiny_units(seed):
    unit = 10 ** np.random.default_rng(seed).uniform(-12, -9)  # see the manual for less

    def fun(x):
        u, v = x[0] - 1, x[1] / unit
        f = 1 + u * u + u**4 + (v * v - 1) ** 2
        return f, np.array([2 * u + 4 * u**3, 4 * v * (v * v - 1) / unit])

    result = an2cls.minimize(fun, [3, 0], jac=True)
    assert not result.success or result.fun == pytest.approx(1)
