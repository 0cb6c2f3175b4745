"""Functions on which Newton solvers tend to hang, crash or claim too much."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Problem, chain, quadratic, rosenbrock, separable

from an2cls import Parameters, Status, minimize


@pytest.mark.parametrize(
    ("f", "slope", "named"), [(np.nan, 0.0, "fun returned NaN"), (1.0, np.nan, "(jac) holds NaN")]
)
def test_nan_is_not_convergence(variant, f, slope, named):
    result = separable(lambda x: f, lambda x: x * slope, np.ones_like, [1.0]).solve(variant)
    assert (result.success, result.status) == (False, Status.NOT_FINITE)
    assert named in result.message


@pytest.mark.parametrize(
    ("hessian", "named"),
    [
        (np.full((2, 2), np.nan), "NaN"),
        (np.array([[1.0, 10], [-10, 1]]), "not symmetric"),
        (sp.triu(chain(2)).toarray(), "not symmetric"),
        (sp.triu(chain(400)).toarray(), "not symmetric"),
    ],
)
def test_bad_hessian_is_blamed(variant, hessian, named):
    n = len(hessian)
    problem = quadratic(chain(n), np.cos(np.arange(n) ** 2.0) + 2 * np.arange(n) / n)
    problem.hess = lambda x: hessian
    is_large = n > 100 and variant in ("products", "lbfgs")  # secant steps would solve it alone
    result = problem.solve(variant, **({"step": "krylov"} if is_large else {}))
    assert result.status == Status.BAD_HESSIAN
    assert named in result.message


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_trial_outside_the_domain(variant, outside, preset):
    def bend(x):
        assert x[0] > 0
        return x**-2

    def f(x):
        return x - np.log(x) if x[0] > 0 else outside

    result = separable(f, lambda x: 1 - 1 / x, bend, [10.0]).solve(variant, preset=preset)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


def test_overflow(variant):
    @np.errstate(over="ignore")
    def fun(x):
        return np.exp(x[0]) - x[0] + x[1] ** 2

    def jac(x):
        return np.array([np.exp(x[0]) - 1, 2 * x[1]])

    result = Problem(fun, jac, lambda x: np.diag([np.exp(x[0]), 2]), [400, 1]).solve(variant)
    assert result.success
    assert_allclose(result.x, 0, atol=2e-6)


@pytest.mark.parametrize("scale", [1e-20, 1e-7, 1e7, 1e20])
def test_scale_of_f(variant, scale):
    result = rosenbrock(scale=scale).solve(variant, gtol=1e-8 * scale)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-7)
    assert abs(result.nit - rosenbrock().solve(variant, gtol=1e-8).nit) <= 2


def test_decrease_lost_in_rounding(variant):
    result = rosenbrock(offset=1e12).solve(variant, gtol=1e-10)
    assert result.success
    assert_allclose(result.x, 1, rtol=0, atol=1e-9)
    cosine = separable(np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x), [2.5])
    assert_allclose(cosine.solve(variant, gtol=1e-14).x, np.pi, rtol=0, atol=1e-14)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_tolerance_out_of_reach(variant, preset):
    problem = separable(
        lambda x: np.cosh(x) - 0.3 * x, lambda x: np.sinh(x) - 0.3 + 1e-18, np.cosh, [1.0, 2, 3]
    )
    result = problem.solve(variant, gtol=0, preset=preset)
    assert result.status == Status.STALLED
    assert result.nit < 100
    assert_allclose(result.x, np.arcsinh(0.3), rtol=1e-6)
    unmoved = problem.solve(variant, maxiter=0)
    assert (unmoved.status, unmoved.nit, list(unmoved.x)) == (1, 0, problem.x0)


def test_distant_minimum(variant):
    result = quadratic(np.array([[2.0]]), np.array([1e12])).solve(variant)
    assert result.success
    assert result.nit < 50


@pytest.mark.parametrize("power", [1, 3])
def test_no_minimum(variant, power):
    def bend(x):
        return -power * (power - 1) * x

    problem = separable(lambda x: -(x**power), lambda x: -power * x ** (power - 1), bend, [1.0])
    result = problem.solve(variant)
    assert result.status == Status.UNBOUNDED
    assert "unbounded" in result.message


def test_a_deep_minimum_is_not_unbounded(variant):
    problem = separable(
        lambda x: x**4 / 4 - 1e12 * x * x / 2,
        lambda x: x**3 - 1e12 * x,
        lambda x: 3 * x * x - 1e12,
        [0],
    )
    assert_allclose(abs(problem.solve(variant).x), 1e6)


@pytest.mark.parametrize("signs", [[1, -1], [-1, 1], [-1, -1], [1, 1, -1, 1]])
def test_wrong_gradient(variant, signs):
    problem = rosenbrock(len(signs))
    result = problem.solve(variant, jac=lambda x: problem.jac(x) * signs)
    assert result.status == Status.BAD_GRADIENT
    assert "gradient" in result.message
    assert result.nit < 200
    assert result.fun <= problem.fun(problem.x0)


def test_singular_hessian(variant):
    result = quadratic(np.full((2, 2), 2.0), np.ones(2)).solve(variant)
    assert result.success
    assert_allclose(result.x, 1, atol=0.4)
    constant = quadratic(np.zeros((2, 2)), np.ones(2)).solve(variant)
    assert constant.success
    assert_allclose(constant.x, 0)


@pytest.mark.parametrize(("caution", "bounded"), [(2.0, True), (None, False)])
def test_steps_grow_slowly_after_a_poor_prediction(caution, bounded):
    problem, trials = rosenbrock(2), []
    problem.x0, fun = np.array([-12.0, 10.0]), problem.fun
    problem.fun, path = lambda x: trials.append(x) or fun(x), [problem.x0]
    preset = Parameters(caution=caution, extrapolate=False)
    options = {"preset": preset, "M": False, "gtol": 1e-8}  # then each iteration calls f once
    history = problem.solve(history=True, callback=path.append, **options).history
    lengths = np.linalg.norm(np.subtract(trials[1:], path[:-1]), axis=1)
    growth = [
        lengths[j] / lengths[k:j].max()
        for k in range(len(history) - 3)
        for j in range(k + 1, k + 4)
        if history[k].rho < 0 and history[j].mu == 0
    ]
    assert (max(growth) <= 2.2) == bounded


def test_ripples_far_shorter_than_a_step_are_not_noise():
    """GENHUMPS of CUTEst has humps 0.16 wide, and starts at a distance of 500."""

    def fun(x):
        sines = np.sin(20 * x) ** 2
        return sines[:-1] @ sines[1:] + 0.05 * (x[:-1] @ x[:-1] + x[1:] @ x[1:])

    def jac(x):
        neighbours = np.convolve(np.sin(20 * x) ** 2, [1, 0, 1], "same")
        counts = np.convolve(np.ones(x.size), [1, 0, 1], "same")
        return 20 * np.sin(40 * x) * neighbours + 0.1 * counts * x

    result = minimize(fun, np.linspace(-506, -507, 20), jac=jac, gtol=1e-6)
    assert result.success
    assert np.linalg.norm(jac(result.x)) <= 1e-6


@pytest.mark.parametrize("n", range(300, 700, 40))
def test_a_long_quartic_valley_is_not_taken_for_noise(n):
    """Fourth differences remove its gradient, which is a cubic, but not f."""
    problem = rosenbrock(n)
    result = minimize(problem.fun, np.zeros(n), jac=problem.jac)
    assert result.success, result.message
    assert result.fun < 4  # the other local minimum is at 3.99


@pytest.mark.parametrize("seed", range(10))
def test_a_likelihood_with_the_wrong_sign_is_unbounded(seed):
    """It has a pole where the scale is zero, so x does not grow."""
    mean = np.random.default_rng(seed).uniform(10, 1000)

    def log_likelihood(p):
        with np.errstate(all="ignore"):
            return -np.log(p[0]) - mean / p[0] + (p[1] - 2) ** 2

    result = minimize(log_likelihood, [1, 1], bounds=[(0, None)] * 2, maxfev=50_000)
    assert result.status == Status.UNBOUNDED


def test_a_limit_within_the_first_differences_asks_for_jac():
    assert "pass jac" in minimize(lambda x: x @ x, np.ones(100), maxfev=50).message
