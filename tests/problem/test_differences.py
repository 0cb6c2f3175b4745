"""Derivatives that the user does not give."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from problems import Counter, double_well
from scipy.optimize import BFGS, SR1, rosen, rosen_der, rosen_hess

import an2cls
from an2cls import Status
from an2cls._problem import differences
from an2cls._problem.stencils import Line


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
    with np.errstate(over="ignore"):
        result, judged = (
            an2cls.minimize(lambda x: type(offset)(offset + rosen(x)), [-1.2, 1], gtol=t)
            for t in (1e-6, None)
        )
    assert abs(judged.x - 1).max() < 1e-4 or judged.status == Status.STALLED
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

    if order == 4:
        lines = [Line(np.exp, x[i], np.exp(x[i]), lower[i], upper[i], 1e-16, 1.0) for i in range(2)]
        g = [line.stencil(1e-3).slope for line in lines]
    else:
        g = differences.gradient(value, x, value(x), order, np.full(2, 1e-3), (lower, upper))
    assert_allclose(g, np.exp(x), rtol=error)


@pytest.mark.parametrize("hess", [None, "3-point"])
@pytest.mark.parametrize(("stiffness", "start"), [(300, 0), (1e3, 1), (1e7, 1)])
@pytest.mark.parametrize("given", [False, True])
def test_saddle_beside_a_stiff_direction(hess, stiffness, start, given):
    def jac(x):
        return np.array([2 * stiffness * x[0], x[1] ** 3 - 2 * x[1]])

    def fun(x):
        return stiffness * x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 4

    assert an2cls.minimize(fun, [start, 0], jac=given and jac, hess=hess).fun == pytest.approx(-1)


def test_no_certificate_at_a_maximum_far_from_zero():
    def fun(x):
        return ((x[0] - 1e4) ** 2 - 1) ** 2

    result = an2cls.minimize(fun, [1e4], second_order=True)
    assert not result.success or result.fun < 1e-9
    given = {"jac": lambda x: 4 * (x - 1e4) * ((x - 1e4) ** 2 - 1), "second_order": True}
    assert an2cls.minimize(fun, [1e4], **given).min_curvature == pytest.approx(8, rel=1e-3)


def test_steps_that_are_too_long_give_no_false_success():
    result = an2cls.minimize(lambda x: np.exp(1e4 * x[0]) - 2e4 * x[0], [0.0], gtol=1e-4)
    assert result.success
    assert abs(1e4 * np.exp(1e4 * result.x[0]) - 2e4) <= 2e-4


def test_function_rounded_to_a_few_digits():
    result = an2cls.minimize(lambda x: round((x[0] - 3) ** 2 + 0.1, 4), [1.0])
    assert_allclose(result.x, 3, atol=0.02)


@pytest.mark.parametrize(
    "options",
    [{"hess": BFGS()}, {"hess": SR1()}, {"M": "lbfgs", "hessp": lambda x, v: 30 * x**4 * v}],
)
def test_learning_from_vanishing_steps(options):
    result = an2cls.minimize(lambda x: x[0] ** 6, [1.0], jac=lambda x: 6 * x**5, gtol=0, **options)
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert abs(result.x[0]) < 1e-10
