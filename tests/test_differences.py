"""Derivatives that the user does not give."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from problems import Counter, double_well
from scipy.optimize import BFGS, SR1, rosen, rosen_der, rosen_hess

import an2cls
from an2cls import Status, _differences


@pytest.mark.parametrize("jac", [rosen_der, True, None, False, "2-point", "3-point", "cs"])
@pytest.mark.parametrize("hess", [rosen_hess, None, "2-point", "3-point", "cs", BFGS(), SR1()])
@pytest.mark.parametrize("through_scipy", [False, True])
def test_spellings(jac, hess, through_scipy):
    fun = Counter((lambda x: (rosen(x), rosen_der(x))) if jac is True else rosen)
    if through_scipy:
        result = scipy.optimize.minimize(fun, [-1.2, 1], jac=jac, hess=hess, method=an2cls.minimize)
    else:
        result = an2cls.minimize(fun, [-1.2, 1], jac=jac, hess=hess)
        assert result.nfev == fun.calls
    assert result.success
    assert np.linalg.norm(rosen_der(result.x)) <= 1.001e-6


def test_a_product_costs_one_gradient():
    problem = double_well(300)
    result = an2cls.minimize(problem.fun, problem.x0, jac=(jac := Counter(problem.jac)))
    assert result.success
    assert result.nprod < jac.calls == result.njev <= result.nprod + result.nfev
    assert result.nprod < 1.2 * problem.solve().nprod


@pytest.mark.parametrize("convert", [np.float32, float])
@pytest.mark.parametrize("given", [False, True])
def test_float32(convert, given):
    def fun(x):
        return convert((x.astype(np.float32)[0] - 3) ** 2)

    def jac(x):
        return 2 * (x.astype(np.float32) - 3)

    result = an2cls.minimize(fun, [1.0], jac=jac if given else None)
    assert result.success
    assert_allclose(result.x, 3, atol=1e-3)


def test_float32_rosenbrock():
    def single(function):
        return lambda x: function(x.astype(np.float32))

    result = an2cls.minimize(single(rosen), [-1.2, 1], jac=single(rosen_der), gtol=1e-3)
    assert result.success
    assert_allclose(result.x, 1, atol=5e-3)


@pytest.mark.parametrize("offset", [1e4, 1e8, 1e12, 1e20, np.float32(1e9)])
def test_differences_lost_in_rounding_are_no_success(offset):
    result = an2cls.minimize(lambda x: type(offset)(offset + rosen(x)), [-1.2, 1])
    assert result.success == (offset == 1e4)
    assert np.linalg.norm(rosen_der(result.x)) < 2e-6 or result.status == Status.STALLED


def test_constant_function():
    assert an2cls.minimize(lambda x: 5.0, [1.0, 2.0]).success


def test_saddle_with_only_fun():
    assert an2cls.minimize(lambda x: np.cos(x).sum(), [0, 0]).fun == pytest.approx(-2)


def test_edge_of_the_domain():
    result = an2cls.minimize(lambda x: -x[0] - np.log(-x[0]) if x[0] < 0 else np.nan, [-1e-9])
    assert_allclose(result.x, -1, atol=1e-5)


@pytest.mark.parametrize("keywords", [{"jac": "cs"}, {"jac": lambda x: 2 * x.real, "hess": "cs"}])
def test_complex_step_that_is_dropped(keywords):
    with pytest.raises(TypeError, match="='cs' needs"):
        an2cls.minimize(lambda x: x.real @ x.real, [1.0], **keywords)


@pytest.mark.parametrize(("order", "error"), [(1, 2e-3), (2, 2e-6), (4, 1e-10)])
@pytest.mark.parametrize("room", [(1, 1), (0, 1), (1, 0), (1e-4, 2e-4)])
def test_stencils(order, error, room):
    x = np.array([0.3, -0.7])
    lower, upper = x - room[0], x + room[1]

    def value(y):
        assert (lower <= y).all()
        assert (y <= upper).all()
        return np.exp(y).sum()

    g = _differences.gradient(value, x, value(x), order, 1e-3, (lower, upper))
    assert_allclose(g, np.exp(x), rtol=error)
