"""`curve_fit`: its covariance against closed forms, and its data against SciPy's handling."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

import an2cls

T = np.linspace(0, 4, 25)
Y = 2 * np.exp(-T / 2) + 0.5 + np.random.default_rng(0).normal(0, 0.02, T.size)
TIGHT = {"ftol": 1e-14, "xtol": 1e-14}


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def slopes(t, height, rate, floor):
    return np.c_[np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones(len(t))]


def assert_as_scipy(*arguments, **options):
    expected = scipy.optimize.curve_fit(*arguments, **options | TIGHT)
    for found, wanted in zip(an2cls.curve_fit(*arguments, **options), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("has_jac", [False, True])
def test_the_covariance_of_a_linear_model_in_any_units(has_jac, seed):
    rng = np.random.default_rng(seed)
    A, unit = rng.standard_normal((30, 4)) + 3, 10 ** rng.uniform(-15, 15, 4)
    y = A @ rng.standard_normal(4) + rng.standard_normal(30)
    answer, squares = np.linalg.lstsq(A, y)[:2]
    jac = (lambda A, *p: A / unit) if has_jac else None
    popt, pcov = an2cls.curve_fit(lambda A, *p: A @ (p / unit), A, y, unit, jac=jac)
    assert_allclose(popt / unit, answer, atol=1e-6)
    assert_allclose(pcov / np.outer(unit, unit), np.linalg.inv(A.T @ A) * squares / 26, atol=1e-7)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.3, 1 + T, np.exp(-abs(T - T[:, None]))])
def test_sigma(sigma, absolute):
    options = {"sigma": sigma, "absolute_sigma": absolute}
    assert_as_scipy(decay, T, Y, **options)
    with_jac = an2cls.curve_fit(decay, T, Y, jac=slopes, **options)[1]
    assert_allclose(with_jac, an2cls.curve_fit(decay, T, Y, **options)[1], rtol=1e-5)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("jac", [None, "cs"])
def test_parameters_that_the_data_do_not_determine(jac, seed):
    def redundant(t, a, b, rate, floor, unused):
        return decay(t, a * b, rate, floor)

    p0 = np.random.default_rng(seed).uniform(0.3, 3, 5)
    with pytest.warns(OptimizeWarning, match="do not determine 'a', 'b', 'unused'$"):
        variances = an2cls.curve_fit(redundant, T, Y, p0, jac=jac)[1].diagonal()
    expected = an2cls.curve_fit(decay, T, Y)[1].diagonal()
    assert_allclose(variances, [np.inf, np.inf, *expected[1:], np.inf], rtol=1e-4)


def test_a_fixed_parameter_has_no_variance():
    popt, pcov = an2cls.curve_fit(decay, T, Y, bounds=([0, 0, 0.5], [9, 9, 0.5]))
    expected = scipy.optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.5), T, Y, **TIGHT)
    assert_allclose(popt, [*expected[0], 0.5], rtol=1e-6)
    assert_allclose(pcov, np.pad(expected[1], (0, 1)), rtol=1e-4)


def test_too_few_observations():
    with pytest.raises(TypeError, match="must not exceed the number of data points=2"):
        an2cls.curve_fit(decay, T[:2], Y[:2])
    with pytest.warns(OptimizeWarning, match="3 observations leave no scatter"):
        assert np.isinf(an2cls.curve_fit(decay, T[::12], Y[::12])[1]).all()
    with pytest.warns(OptimizeWarning, match="do not determine"):
        an2cls.curve_fit(decay, T[::24], Y[::24], method="trf", absolute_sigma=True)


def test_lists_integers_and_masked_arrays():
    assert_as_scipy(decay, T.tolist(), tuple(Y), [1, 1, 1])
    assert_as_scipy(decay, np.arange(25), (1000 * Y).astype(int), np.array([2000, 0, 500]) + 0.1)
    assert_as_scipy(decay, T, np.ma.masked_greater(Y, 2))


def test_pandas_columns():
    table = pytest.importorskip("pandas").DataFrame({"t": T, "y": Y}, index=np.arange(25)[::-1])
    assert_as_scipy(decay, table.t, table.y, sigma=1 + table.t)
    omitted = an2cls.curve_fit(decay, table.t, table.y.where(table.t > 0), nan_policy="omit")
    assert_allclose(omitted[0], an2cls.curve_fit(decay, T[1:], Y[1:])[0])


@pytest.mark.parametrize("sigma", [None, 1 + T, np.diag(1 + T)])
def test_nan_may_be_omitted(sigma):
    t, y = np.where(T[3] == T, np.nan, T), np.where(T[7] == T, np.nan, Y)
    assert_as_scipy(decay, t, y, sigma=sigma, nan_policy="omit")


WITH_NAN = np.r_[np.nan, Y[1:]]


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"ydata": WITH_NAN}, ValueError, "ydata must not contain infs or NaNs"),
        ({"xdata": WITH_NAN}, ValueError, "xdata must not contain infs or NaNs"),
        ({"ydata": WITH_NAN, "nan_policy": "raise"}, ValueError, "nan values, in ydata"),
        ({"ydata": WITH_NAN, "check_finite": False}, ValueError, "check the data for NaN"),
        ({"ydata": Y[1:]}, ValueError, r"f returned shape \(25,\), but ydata has shape \(24,\)"),
        ({"ydata": []}, ValueError, "ydata"),
        ({"nan_policy": "ignore"}, ValueError, "nan_policy"),
        ({"sigma": T}, ValueError, "sigma holds 0.0 at index 0"),
        ({"sigma": [1, 2]}, ValueError, "sigma has shape"),
        ({"sigma": -np.eye(25)}, ValueError, "sigma must be positive definite"),
        ({"jac": lambda *p: slopes(*p).T, "sigma": 1 + T}, ValueError, "jac returned shape"),
        ({"f": lambda *p: T}, ValueError, "p0"),
        ({"maxfev": 2}, RuntimeError, "Optimal parameters not found"),
        ({"maxfun": 2}, TypeError, "maxfun"),
    ],
)
def test_errors_name_their_cause(options, error, name):
    with pytest.raises(error, match=name):
        an2cls.curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | options)


def test_the_keywords_and_the_output_of_leastsq():
    options = {"col_deriv": True, "maxfev": 0, "epsfcn": 1e-10, "factor": 10, "diag": [1, 1, 1]}
    popt, _, info, _, ier = an2cls.curve_fit(
        decay, T, Y, jac=lambda *p: slopes(*p).T, full_output=True, gtol=0.0, **options
    )
    assert_allclose(popt, an2cls.curve_fit(decay, T, Y)[0], rtol=1e-6)
    assert ier == 1
    assert_allclose(info["fvec"], decay(T, *popt) - Y)
    R, J = np.triu(info["fjac"].T[:3]), slopes(T, *popt)[:, info["ipvt"]]
    assert_allclose(R.T @ R, J.T @ J)


def test_a_model_in_float32():
    popt, pcov = an2cls.curve_fit(lambda t, *p: decay(t, *p).astype(np.float32), T, Y, [1, 1, 1])
    expected = an2cls.curve_fit(decay, T, Y)
    assert_allclose(popt, expected[0], rtol=1e-4)
    assert_allclose(pcov, expected[1], rtol=1e-2)
