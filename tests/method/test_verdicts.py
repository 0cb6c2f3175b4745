"""With default options, success is reported at the minimum and nowhere else."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Problem, chain, cluster, quadratic, rosenbrock
from scipy.special import expit

import an2cls
from asv_benchmarks.verdicts.judge import judge

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SEEDS = range(5)


@pytest.mark.parametrize(
    ("family", "count"),
    [("fits", 120), ("bounds", 40), ("saddles", 14), ("noise", 25), ("flat", 40), ("large", 6)],
)
def test_a_slice_of_the_benchmark(family, count):
    outcomes = [judge(family, seed) for seed in range(count)]
    assert [o for o in outcomes if o.verdict == "false success"] == []
    # Rounding differs between machines, and decides a few cases at the limit of what can be seen.
    assert sum(o.verdict == "false failure" for o in outcomes) <= 1 + count // 25
    assert sum(o.verdict == "true success" for o in outcomes) >= 0.8 * count


def regression(A, y):
    return Problem(
        lambda x: ((A @ x - y) ** 2).sum() / 2,
        lambda x: (A @ x - y) @ A,
        lambda x: A.T @ A,
        np.zeros(A.shape[1]),
    )


def least_cost(A, y):
    return np.linalg.lstsq(A, y)[1][0] / 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("n", [20, 30, 80])
def test_columns_that_are_not_centred(n, seed):
    rng = np.random.default_rng(seed)
    A = 1e3 + rng.standard_normal((4 * n, n))
    y = A @ rng.random(n) + rng.standard_normal(4 * n) / 10
    result = regression(A, y).solve(hessp=None)
    assert (result.success, result.fun) == (True, pytest.approx(least_cost(A, y), rel=1e-9))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("first", "step", "degree"), [(1990, 1, 2), (1.7e9, 3600, 1)])
def test_a_trend_in_calendar_time(first, step, degree, seed):
    z = np.linspace(-1.5, 1.5, 31)
    y = 10 + z + z * z / 2 + np.random.default_rng(seed).standard_normal(31) / 10
    result = regression(np.vander(first + step * np.arange(31.0), degree + 1), y).solve(hessp=None)
    assert result.fun == pytest.approx(least_cost(np.vander(z, degree + 1), y), rel=1e-6)


@pytest.mark.parametrize("given", [{"hessp": None}, {}, {"hessp": None, "hess": "matrix"}])
@pytest.mark.parametrize("weight", [1e10, 1e20, 1e30])
def test_ends_that_are_held_by_a_penalty(weight, given):
    held, line = np.zeros(15), np.linspace(1, 2, 15)
    held[[0, -1]] = weight
    differences = np.diff(np.eye(15), axis=0)
    H = sp.csr_array(differences.T @ differences + np.diag(held))
    problem = Problem(
        lambda x: ((np.diff(x) ** 2).sum() + held @ (x - line) ** 2) / 2,
        lambda x: np.diff(x) @ differences + held * (x - line),
        lambda x: H,
        np.zeros(15),
    )
    result = problem.solve(**given | ({"hess": H} if "hess" in given else {}))
    assert_allclose(result.x, line, atol=1e-6)


T = np.linspace(0, 10, 120)


def peak(p):
    z = (T - p[1]) / p[2]
    shape = np.exp(-z * z / 2)
    r = p[0] * shape - np.exp(-2 * (T - 4) ** 2)
    return r @ r, 2 * r @ (shape * [1 + 0 * z, p[0] * z / p[2], p[0] * z * z / p[2]]).T


@pytest.mark.parametrize("seed", range(20))
def test_a_few_unknowns_in_any_units_take_about_as_long(seed):
    start, unit = np.array([1.2, 4.3, 0.6]), 10 ** np.random.default_rng(seed).uniform(-20, 20, 3)

    def in_units(x):
        f, g = peak(x / unit)
        return f, g / unit

    result = an2cls.minimize(in_units, start * unit, jac=True)
    assert result.success
    assert_allclose(result.x / unit, [1, 4, 0.5], rtol=1e-6)
    assert result.nfev <= 2.5 * an2cls.minimize(peak, start, jac=True).nfev


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("n", [3, 10, 40])
def test_a_funnel_never_succeeds(n, seed):
    y = np.random.default_rng(seed).standard_normal(n - 1) / 2

    def funnel(x):  # a hierarchical model, in the log of the spread and the effects
        u, w = x[1:], np.exp(-2 * x[0])
        f = ((u - y) @ (u - y) + w * u @ u) / 2 + (n - 1) * x[0]
        return f, np.r_[n - 1 - w * u @ u, u - y + w * u]

    assert not an2cls.minimize(funnel, np.zeros(n), jac=True, maxfev=3000).success


@pytest.mark.parametrize("least", [0, 1])
@pytest.mark.parametrize("tail", ["exponential", "reciprocal"])
def test_a_function_that_levels_off_succeeds_promptly(tail, least):
    def fun(x):
        value = np.exp(-x[1]) if tail == "exponential" else 1 / x[1] if x[1] > 0 else np.inf
        slope = -value if tail == "exponential" else -value * value
        return least + (x[0] - 1) ** 2 + value, np.array([2 * (x[0] - 1), slope])

    result = an2cls.minimize(fun, [0, 1], jac=True)
    assert result.success
    assert result.fun - least < 1e-11
    assert result.nfev < (150 if least or tail == "exponential" else 1000)


def logistic(n, ridge=1.0):
    """A fit, with the minimiser that Newton's method finds."""
    rng = np.random.default_rng(n)
    X = rng.standard_normal((200, n))
    y, w = rng.random(200) < expit(X[:, 0]), np.zeros(n)
    problem = Problem(
        lambda w: (np.logaddexp(0, X @ w) - y * (X @ w)).sum() + ridge * w @ w / 2,
        lambda w: (expit(X @ w) - y) @ X + ridge * w,
        lambda w: (X.T * expit(X @ w) * expit(-X @ w)) @ X + ridge * np.eye(n),
        np.zeros(n),
    )
    for _ in range(20):
        w -= np.linalg.solve(problem.hess(w), problem.jac(w))
    return problem, w


FORMS = {"f": {"jac": None, "hessp": None}, "jac": {"hessp": None}, "hessp": {}}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [2, 5, 25])
def test_a_refit_from_a_good_start(n, form):
    problem, answer = logistic(n)
    problem.x0 = logistic(n, ridge=1.001)[1]
    result = problem.solve(**FORMS[form])
    assert result.success, result.message
    assert_allclose(result.x, answer, atol=1e-7)


@pytest.mark.parametrize("n", [2, 5, 60])
def test_a_start_at_the_minimum_is_cheap(n):
    problem, problem.x0 = logistic(n)
    result = problem.solve(hessp=None)
    assert (result.success, result.nit) == (True, 0)
    assert result.njev <= min(n + 3, 15)


@pytest.mark.parametrize("offset", [0, 1e6, 1e12])
@pytest.mark.parametrize("distance", [1, 1e4, 1e8])
def test_neither_an_offset_nor_a_far_start_loosens_the_test(distance, offset):
    plain, answer = quadratic(chain(30), np.cos(np.arange(30))), np.cos(np.arange(30))
    x0 = answer + distance * np.sin(np.arange(30) ** 2.0)
    result = an2cls.minimize(lambda x: 1 + offset + plain.fun(x), x0, jac=plain.jac)
    assert result.success
    assert plain.fun(result.x) <= 1e-11 * min(1 + offset, plain.fun(x0))


@pytest.mark.parametrize("seed", SEEDS)
def test_seven_atoms_leave_their_plane(seed):
    angles = np.arange(6) * np.pi / 3
    x0 = np.zeros((7, 3))
    x0[1:, :2] = 1.1 * np.c_[np.cos(angles), np.sin(angles)]
    x0[:, :2] += 0.03 * np.random.default_rng(seed).standard_normal((7, 2))
    result = an2cls.minimize(cluster, x0.ravel(), jac=True)
    assert result.success
    assert result.fun < -15.5  # the flat hexagon has -12.53, and the four isomers lie below this


@pytest.mark.parametrize("form", FORMS)
def test_a_saddle_that_is_flat_along_its_axes(form):
    problem = Problem(
        lambda x: (x[0] * x[1] - 1) ** 2,
        lambda x: 2 * (x[0] * x[1] - 1) * x[::-1],
        lambda x: 2 * np.outer(x[::-1], x[::-1]) + 2 * (x[0] * x[1] - 1) * (1 - np.eye(2)),
        np.zeros(2),
    )
    result = problem.solve(**FORMS[form])
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-15))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("n", "options"), [(2, {}), (8, {}), (25, {"second_order": True})])
def test_hess_inv_is_the_true_inverse(n, options, form):
    problem, answer = logistic(n)
    inverse = np.linalg.inv(problem.hess(answer))
    found = problem.solve(**FORMS[form], **options).hess_inv.todense()
    assert abs(found - inverse).max() <= 2e-3 * inverse.diagonal().min()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [3, 25])
@pytest.mark.parametrize("ftol", [1e-4, 1e-8])
def test_ftol_bounds_the_gap(ftol, n, form):
    problem, answer = logistic(n)
    result, tight = problem.solve(ftol=ftol, **FORMS[form]), problem.solve(**FORMS[form])
    gap = result.fun - problem.fun(answer)
    assert result.success
    assert result.optimality_gap <= ftol * result.fun
    assert gap <= 3 * result.optimality_gap + 1e-12 * result.fun
    assert result.nfev <= tight.nfev
    assert (
        f"{result.optimality_gap:.2g}, which is at most {ftol * result.fun:.2g}" in result.message
    )


def test_factr_is_ftol_in_rounding_errors():
    problem = logistic(25)[0]
    assert list(problem.solve(factr=1e9).x) == list(problem.solve(ftol=1e9 * 2.0**-52).x)


@pytest.mark.parametrize("name", ["xtol", "xrtol"])
@pytest.mark.parametrize("n", [3, 25])
def test_xtol_bounds_the_newton_step(name, n):
    problem = logistic(n)[0]
    result = problem.solve(hessp=None, **{name: 1e-4})
    step = np.linalg.solve(problem.hess(result.x), problem.jac(result.x))
    assert result.success
    assert "Newton step" in result.message
    assert abs(step / result.x).max() <= 3e-4


def test_any_one_tolerance_suffices():
    problem = logistic(25)[0]
    assert "gtol" in problem.solve(gtol=1e-2, ftol=1e-15).message
    assert "f - f*" in problem.solve(gtol=1e-30, ftol=1e-6).message
    assert problem.solve(gtol=1e-2).optimality_gap is None
    assert list(problem.solve(ftol=0, xrtol=0).x) == list(problem.solve().x)


@pytest.mark.parametrize("name", ["ftol", "factr", "xtol", "xrtol"])
def test_bad_tolerances(name):
    with pytest.raises(ValueError, match=name):
        rosenbrock().solve(**{name: -1.0})


def test_a_loose_verdict_does_not_survive_a_tighter_test():
    problem, answer = logistic(25)
    loose = problem.solve(ftol=1e-3)
    assert abs(loose.x - answer).max() > 1e-6
    assert_allclose(problem.solve(resume=loose.state).x, answer, atol=1e-6)
