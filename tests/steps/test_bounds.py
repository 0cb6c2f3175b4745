"""Simple bounds."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from problems import Problem, chain, double_well, quadratic, rosenbrock, separable
from scipy.optimize import BFGS, Bounds, lsq_linear, rosen, rosen_der

import an2cls
from an2cls import Status


def fenced(function, lower, upper):
    def checked(x, *rest):
        assert (lower <= x.real).all()
        assert (x.real <= upper).all()
        return function(x, *rest)

    return checked


def solve(problem, variant, lower, upper, **options):
    inside = (fenced(f, lower, upper) for f in (problem.fun, problem.jac, problem.hess))
    return Problem(*inside, problem.x0).solve(variant, bounds=Bounds(lower, upper), **options)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_rosenbrock(variant, preset):
    result = solve(rosenbrock(), variant, -np.inf, np.array([0.5, np.inf]), preset=preset)
    assert result.success
    assert_allclose(result.x, [0.5, 0.25], atol=1e-7)
    assert_array_equal(result.active_mask, [1, 0])
    assert_allclose(result.multipliers, [-1, 0], atol=1e-5)


@pytest.mark.parametrize("jac", [rosen_der, None, "3-point", "cs"])
@pytest.mark.parametrize("hess", [None, "3-point", "cs", BFGS()])
@pytest.mark.parametrize("x0", [[-1.2, 1, 0, 0], [9, 9, 9, 9]])
def test_differences_stay_inside(jac, hess, x0):
    lower, upper = np.array([-2, -2, 0.3, 0.1]), np.array([0.5, 2, 0.3, 0.1 + 1e-7])
    fun, jac = (fenced(f, lower, upper) if callable(f) else f for f in (rosen, jac))
    result = an2cls.minimize(fun, x0, jac=jac, hess=hess, bounds=Bounds(lower, upper))
    assert result.success
    assert np.linalg.norm(np.clip(-rosen_der(result.x), lower - result.x, upper - result.x)) < 2e-6


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (None, None)],
        [(-np.inf, 0.5), (0, None)],
        np.array([[-2, 0.5], [-2, 2]]),
        Bounds(-2, 0.5),
        [(-2, 0.5)],
        [(None, np.array([0.5])), (np.array([0.0]), None)],
        [(0.5, 0.5), (None, None)],
    ],
)
def test_spellings_through_scipy(bounds):
    result = scipy.optimize.minimize(
        rosen, [-1.2, 1], jac=rosen_der, bounds=bounds, method=an2cls.minimize
    )
    assert_allclose(result.x, [0.5, 0.25], atol=1e-7)


@pytest.mark.parametrize(
    ("bounds", "reason"),
    [
        ([(1, 0), (0, 1)], "lower limit above"),
        ([(0, 1), (np.nan, 1)], "NaN limit for variable 1"),
        ([(np.inf, None), (0, 1)], "no finite point"),
        ([(0, 1)] * 3, "3 pairs"),
        (Bounds([0, 0, 0], 1), "shape"),
        ((0, 1), "pairs"),
        ([(0, 1, 2)] * 2, "pairs"),
    ],
)
def test_bad_bounds(bounds, reason):
    with pytest.raises(ValueError, match=f"bounds .*{reason}"):
        rosenbrock().solve(bounds=bounds)


@pytest.mark.parametrize("seed", range(12))
def test_random_quadratics(variant, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    a = rng.standard_normal((n + 3, n)) * 10 ** rng.uniform(-1, 1, n)
    b = 5 * rng.standard_normal(n + 3)
    lower = np.where(rng.random(n) < 0.8, -rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.8, rng.random(n), np.inf)
    problem = quadratic(a.T @ a, np.linalg.lstsq(a, b)[0], x0=3 * rng.standard_normal(n))
    result = solve(problem, variant, lower, upper, gtol=1e-9)
    expected = lsq_linear(a, b, (lower, upper), method="bvls", tol=1e-14)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)
    assert_array_equal(result.active_mask, expected.active_mask)
    assert_allclose(result.multipliers, a.T @ (a @ expected.x - b), atol=1e-5)


def test_zero_multiplier(variant):
    result = solve(quadratic(chain(3), np.array([0.0, 1, 0]), np.full(3, 2.0)), variant, 0, 5)
    assert result.success
    assert_allclose([result.x, result.multipliers], [[0, 1, 0], [0, 0, 0]], atol=2e-6)


@pytest.mark.parametrize("second_order", [None, True])
def test_every_bound_active_at_once(variant, second_order):
    problem = quadratic(chain(500), np.full(500, 9.0), np.linspace(0.9, 1, 500))
    result = solve(problem, variant, 0, 1, second_order=second_order)
    assert result.success
    assert result.nit <= 2
    assert_array_equal([result.x, result.active_mask], 1)
    assert (result.multipliers < 0).all()


def test_every_variable_fixed(variant):
    result = solve(rosenbrock(), variant, 3.0, 3.0)
    assert (result.success, result.nit, list(result.x)) == (True, 0, [3, 3])


@pytest.mark.parametrize(("lower", "upper"), [(-1, 1), (0, 1), (-1, 0)])
def test_leaves_a_maximum(variant, lower, upper):
    hill = separable(lambda x: -x * x, lambda x: -2 * x, lambda x: 0 * x - 2, np.zeros(3))
    result = solve(hill, variant, lower, upper)
    assert (result.success, result.fun) == (True, -3)


def test_curvature_is_among_the_free_variables(variant):
    d = np.array([-5.0, 3, 7])
    problem = separable(lambda x: d * x * x / 2, lambda x: d * x, lambda x: d, [0.5, 1, 1])
    result = solve(problem, variant, -1, 2, second_order=True)
    assert result.success
    assert result.min_curvature == pytest.approx(3)


def test_negative_curvature_that_the_box_forbids(variant):
    problem = quadratic(np.array([[0.0, 1], [1, 0]]), np.zeros(2))
    result = solve(problem, variant, 0, 1)
    assert (result.success, result.nit) == (True, 0)


def test_bounds_out_of_reach_change_nothing(variant):
    problem = rosenbrock(6)
    free = problem.solve(variant, gtol=1e-8)
    bounded = solve(problem, variant, -1e9, np.inf, gtol=1e-8)
    assert bounded.nit == free.nit
    assert_allclose(bounded.x, free.x, atol=1e-10)
    assert free.active_mask is None


@pytest.mark.parametrize("M", ["jacobi", "ichol", "amg", chain(300), lambda x: chain(300)])
@pytest.mark.parametrize("step", ["krylov", "exact"])
def test_preconditioners(M, step):
    if step == "exact" and isinstance(M, str) and M != "jacobi":
        M = None
    problem, upper = double_well(300), 1 + 0.2 * np.cos(np.arange(300) / 20)
    problem.x0 = np.full(300, 0.5)
    result = solve(problem, "csr", -np.inf, upper, M=M, step=step)
    assert result.success
    assert_allclose(result.x, solve(problem, "products", -np.inf, upper).x, atol=1e-5)


def test_shape_is_kept():
    target = np.arange(6.0).reshape(2, 3)
    result = an2cls.minimize(
        lambda x: ((x - target) ** 2).sum(), 0 * target, bounds=Bounds(1, 0 * target + 4)
    )
    assert_allclose(result.x, target.clip(1, 4), atol=1e-6)
    assert result.active_mask.shape == result.multipliers.shape == (2, 3)


def test_wrong_gradient_is_tested_inside(variant):
    problem = rosenbrock()
    problem.jac = lambda x: -rosen_der(x)
    assert solve(problem, variant, -2, np.array([2, 1])).status == Status.BAD_GRADIENT


def test_resume(variant):
    problem, seen = rosenbrock(8), []
    limits = np.resize([-1.3, 0.4, -0.1], 8), np.resize([0.9, 1.5], 8)
    whole = solve(
        problem,
        variant,
        *limits,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    for result in seen:
        state = pickle.loads(pickle.dumps(result.state))
        assert_array_equal(solve(problem, variant, *limits, resume=state).x, whole.x)
    assert problem.solve(variant, resume=whole.state).fun < whole.fun
    with pytest.raises(ValueError, match="outside bounds"):
        solve(problem, variant, 5, 6, resume=whole.state)


def test_way_down_from_a_degenerate_corner(variant):
    hessian = scipy.linalg.block_diag([[1.0, -2], [-2, 1]], [[1, 9], [9, 1]])
    result = solve(quadratic(hessian, np.zeros(4)), variant, 0, 1, second_order=True)
    assert_allclose(result.x, [1, 1, 0, 0], atol=1e-6)


def test_a_deep_minimum_on_a_bound_is_not_unbounded(variant):
    problem = separable(lambda x: -(x**3), lambda x: -3 * x * x, lambda x: -6 * x, [1.0])
    result = solve(problem, variant, 0, 1e8)
    assert (result.success, result.x[0]) == (True, 1e8)


@pytest.mark.parametrize("variant", ["csr", "dense", "sparse"])
def test_hessian_that_is_infinite_on_a_bound(variant):
    @np.errstate(divide="ignore")
    def hess(x):
        return np.diag([0.75 / np.sqrt(x[0]), 12 * (x[1] - 1) ** 2])

    def jac(x):
        return np.array([1.5 * np.sqrt(x[0]) + 1, 4 * (x[1] - 1) ** 3])

    problem = Problem(lambda x: x[0] ** 1.5 + x[0] + (x[1] - 1) ** 4, jac, hess, [1, 0])
    assert_allclose(solve(problem, variant, 0, np.inf).x, [0, 1], atol=0.01)
