"""Small fits reach the minimum in any units, and report success there and nowhere else."""

import numpy as np
import pytest
import scipy.optimize
from fits import Fit, linear, peak
from numpy.testing import assert_allclose

import an2cls

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
seeds = pytest.mark.parametrize("seed", range(5))
forms = pytest.mark.parametrize("form", ["jac", "2-point"])


@seeds
@pytest.mark.parametrize("form", ["jac", "2-point", "3-point", "cs"])
def test_the_minimum_is_scipys(form, seed):
    fit = peak(seed)
    result = fit.solve(form)
    assert result.status == 2
    assert_allclose(result.x, fit.polished(result.x).x, rtol=1e-6, atol=1e-8)
    assert_allclose(result.jac, fit.jac(result.x), atol=1e-7)
    assert list(result.fun) == list(fit.fun(result.x))
    assert result.optimality_gap <= 1e-12 * result.cost


@seeds
@forms
def test_units_change_nothing(form, seed):
    rng, fit = np.random.default_rng(seed), peak(seed)
    unit, size = 10 ** rng.uniform(-20, 20, 4), 10 ** rng.uniform(-20, 20)
    plain, scaled = fit.solve(form), fit.in_units(unit, size=size).solve(form)
    assert scaled.success
    assert_allclose(scaled.x / unit, plain.x, rtol=1e-6, atol=1e-8)
    assert abs(scaled.njev - plain.njev) <= 1


@seeds
@forms
@pytest.mark.parametrize("origin", [1e3, 1e6, 1.7e9])
def test_a_parameter_with_a_large_offset(origin, form, seed):
    fit, origin = peak(seed), np.array([0, origin, 0, 0])
    result = fit.in_units(1.0, origin).solve(form)
    assert result.success
    assert_allclose(result.x - origin, fit.solve().x, atol=1e-5)


@seeds
@pytest.mark.parametrize("start", [0, 1e-14])
def test_differences_from_a_parameter_near_zero(start, seed):
    fit, unit = peak(seed), 10 ** np.random.default_rng(seed).uniform(-12, 8) if not start else 1
    fit.x0[3] = start
    result = fit.in_units(np.array([1, 1, 1, unit])).solve("2-point")
    assert (result.success, result.cost) == (True, pytest.approx(fit.solve().cost, rel=1e-10))


@seeds
@pytest.mark.parametrize("kind", ["float32", "hidden float32", "ripple"])
def test_differences_of_a_noisy_model(kind, seed):
    fit = peak(seed)
    noisy = {
        "float32": lambda x: fit.fun(x.astype(np.float32)).astype(np.float32),
        "hidden float32": lambda x: fit.fun(x.astype(np.float32)),
        "ripple": lambda x: fit.fun(x) + 1e-8 * np.sin(1e12 * x.sum() * np.arange(60)),
    }[kind]
    assert an2cls.least_squares(noisy, fit.x0).cost == pytest.approx(fit.solve().cost, rel=1e-4)


@seeds
def test_the_condition_number_is_not_squared(seed):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal(shape))[0] for shape in [(30, 6), (6, 6)])
    A, answer = U * np.logspace(0, -10, 6) @ V, rng.standard_normal(6)
    result = an2cls.least_squares(lambda x: A @ (x - answer), np.zeros(6), lambda x: A)
    assert result.success
    assert_allclose(result.x, answer, atol=1e-3)


@seeds
@forms
@pytest.mark.parametrize("shape", [(20, 6), (3, 6)])
def test_directions_that_change_nothing(shape, form, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((shape[0], 3)) @ rng.standard_normal((3, shape[1]))
    fit = linear(A, seed)
    result, shortest = fit.solve(form), np.linalg.lstsq(A, -fit.fun(fit.x0))[0]
    assert result.success
    assert_allclose(A @ result.x, A @ shortest, atol=1e-6)
    assert np.linalg.norm(result.x) < 10 * np.linalg.norm(shortest)


@seeds
@forms
def test_bounds_agree_with_bounded_linear_least_squares(form, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((20, 8)) + 2 * rng.standard_normal((20, 1))
    fit, lower, upper = linear(A, seed), -rng.random(8) * (rng.random(8) < 0.7), rng.random(8)

    def inside_only(x):
        assert ((lower <= x) & (x <= upper)).all()
        return fit.fun(x)

    result = fit._replace(fun=inside_only).solve(form, bounds=(lower, upper))
    expected = scipy.optimize.lsq_linear(A, -fit.fun(fit.x0), (lower, upper), "bvls", tol=1e-14)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)
    assert list(result.active_mask) == list(expected.active_mask)


@forms
@pytest.mark.parametrize("held", [[1], [0, 3], [0, 1, 2, 3]])
def test_equal_bounds_hold_a_parameter(held, form):
    fit, (lower, upper) = peak(0), np.outer([-1, 1], np.full(4, np.inf))
    lower[held] = upper[held] = fit.x0[held]
    result = fit.solve(form, bounds=(lower, upper))
    assert result.success
    assert list(result.x[held]) == list(fit.x0[held])
    assert_allclose(np.delete(fit.fun(result.x) @ fit.jac(result.x), held), 0, atol=1e-5)


def test_a_start_on_a_bound_where_the_model_is_undefined():
    result = an2cls.least_squares(lambda x: np.log(x) - 1, 0, bounds=(0, np.inf))
    assert (result.success, result.x[0]) == (True, pytest.approx(np.e))


def cube_root_loss(z):
    return np.array([3 * (np.cbrt(1 + z) - 1), (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)])


@seeds
@forms
@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan", cube_root_loss])
def test_robust_losses(loss, form, seed):
    fit, options = peak(seed, outliers=6), {"loss": loss, "f_scale": 0.1}
    result = fit.solve(form, **options)
    expected = fit.polished(result.x, **options)
    assert (result.success, result.cost) == (True, pytest.approx(expected.cost, rel=1e-10))
    assert_allclose(result.jac, expected.jac, atol=2e-3)
    assert result.njev < 60


def test_large_residuals_converge_fast():
    """The problem of Brown and Dennis, on which MINPACK takes over two hundred Jacobians."""
    t = np.arange(1, 21) / 5

    def fun(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = an2cls.least_squares(fun, [25, 5, -5, -1], "cs")
    assert (result.success, 2 * result.cost) == (True, pytest.approx(85822.2016, abs=1e-4))
    assert result.njev < 40


T = np.linspace(0, 3, 30)
TWO_RATES = np.exp(-T) + np.exp(-5 * T)
# Residuals, a start that leads to a saddle or is one, and the least cost.
SADDLES = {
    "maximum": (lambda x: x * x - 1, [0], 0),
    "maximum of full rank": (lambda x: np.r_[x, 2 * (1 - x * x)], [0], 15 / 32),
    "maximum away from zero": (
        lambda x: np.r_[np.sin(x) + 2, (x - np.pi / 2) / 1e9],
        [np.pi / 2],
        0.5,
    ),
    "product": (lambda x: np.r_[x[0] * x[1] - 1], [0, 0], 0),
    "mirror": (lambda x: np.r_[x[0] - 1, x[1], 2 * (1 - x[1] ** 2)], [3, 0], 15 / 32),
    "swap": (lambda x: np.r_[x.sum() - 1, np.diff(x), 2 * (1 - np.diff(x) ** 2)], [3, 3], 15 / 32),
    "equal rates": (lambda x: x[:2] @ np.exp(-np.outer(x[2:], T)) - TWO_RATES, [1, 1, 1, 1], 0),
}


@pytest.mark.parametrize("form", ["cs", "2-point"])
@pytest.mark.parametrize("name", SADDLES)
def test_a_saddle_is_no_success(name, form):
    fun, x0, least = SADDLES[name]
    result = an2cls.least_squares(fun, x0, form)
    assert (result.success, result.cost) == (True, pytest.approx(least, abs=1e-9))


@forms
def test_a_minimum_at_which_the_jacobian_is_singular(form):
    result = Fit(lambda x: x * x + 5, lambda x: 2 * x, np.array([2.0])).solve(form)
    assert (result.success, result.cost) == (True, pytest.approx(12.5, rel=1e-12))


@seeds
@forms
@pytest.mark.parametrize("noise", [0, 1e-10, 0.05])
def test_a_refit_from_the_minimum(noise, form, seed):
    fit = peak(seed, noise)
    first = fit.solve(form)
    again = fit._replace(x0=first.x).solve(form)
    assert first.success and again.success
    assert_allclose(again.x, first.x, rtol=1e-6, atol=1e-8)


@seeds
def test_a_wrong_jacobian_is_no_success_away_from_the_minimum(seed):
    fit = peak(seed)
    wrong = np.random.default_rng(seed).uniform(0.5, 1.5, (60, 4))
    result = fit.solve(jac=lambda x: fit.jac(x) * wrong)
    assert not result.success or result.cost < 1.0001 * fit.solve().cost


def test_a_missing_column_is_exposed():
    fit = peak(0)
    result = fit.solve(jac=lambda x: fit.jac(x) * [1, 1, 1, 0])
    assert (result.status, "Check jac" in result.message) == (-1, True)


@seeds
@pytest.mark.parametrize("solver", ["least_squares", "minimize"])
def test_a_huge_first_cost_does_not_loosen_the_test(solver, seed):
    rng = np.random.default_rng(seed)
    t = np.linspace(0, rng.uniform(30, 100), 40)
    y = 10 * np.exp(4 * t / t[-1]) * rng.normal(1, 0.02, t.size)

    def fun(x):
        return x[0] * np.exp(x[1] * t) - y

    if solver == "minimize":
        result = an2cls.minimize(lambda x: fun(x) @ fun(x) / 2, [1, 1], jac="cs", maxiter=300)
    else:
        result = an2cls.least_squares(fun, [1, 1])
    least = scipy.optimize.least_squares(fun, [10, 4 / t[-1]]).cost
    assert not result.success or fun(result.x) @ fun(result.x) / 2 < 1.0001 * least


@seeds
@pytest.mark.parametrize("solver", ["least_squares", "minimize"])
def test_a_minimum_that_is_tiny_beside_the_start(solver, seed):
    rng = np.random.default_rng(seed)
    A, size = rng.standard_normal((10, 2)), 10 ** rng.uniform(-35, -15)
    y = size * rng.standard_normal(10)
    if solver == "minimize":
        result = an2cls.minimize(
            lambda x: (A @ x - y) @ (A @ x - y) / 2, [1, 1], jac=lambda x: (A @ x - y) @ A
        )
    else:
        result = an2cls.least_squares(lambda x: A @ x - y, [1, 1])
    assert result.success
    assert_allclose(result.x, np.linalg.lstsq(A, y)[0], atol=1e-5 * size)


@seeds
def test_two_equal_peaks_part(seed):
    rng, t = np.random.default_rng(seed), np.linspace(-5, 6, 80)

    def model(x):
        return sum(h * np.exp(-(((t - c) / w) ** 2) / 2) for h, c, w in x.reshape(2, 3))

    y = model(rng.uniform([1, -1, 0.5, 1, 1.5, 0.5], [5, 0, 1, 5, 3, 1])) + rng.normal(0, 0.05, 80)
    result = an2cls.least_squares(lambda x: model(x) - y, np.ones(6))
    assert not np.allclose(result.x[:3], result.x[3:], rtol=1e-3)
