"""Runs end at the right place with the right status, in any units and under noise."""

import re

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import (
    Counter,
    Problem,
    chain,
    cluster,
    double_well,
    quadratic,
    rosenbrock,
    separable,
    symmetric,
)

import an2cls
from an2cls import Status

GIVEN = {"fun": {"jac": None, "hessp": None}, "jac": {"hessp": None}, "hessp": {}, "hess": {}}


def solve(problem, given, **options):
    step = {"step": "auto"} if given == "hess" else {}
    return problem.solve(
        "dense" if given == "hess" else "products", **GIVEN[given] | step | options
    )


def drawn(rng, kind):
    """A problem of unit scale, its minimiser, and whether its variables are separate."""
    n = int(rng.choice([1, 2, 5, 25]))
    a = rng.uniform(-1, 1, n)
    if kind == "valley":
        return rosenbrock(), np.ones(2), False
    if kind == "quadratic":
        return quadratic(symmetric(rng, 10 ** rng.uniform(0, 4, n)), a), a, False
    f, slope, bend, start = {
        "steep": (lambda z: np.expm1(z) - z, np.expm1, np.exp, rng.uniform(-3, 20, n)),
        "singular": (lambda z: z**4, lambda z: 4 * z**3, lambda z: 12 * z * z, -a),
        "flat": (
            lambda z: np.hypot(1, z),
            lambda z: z / np.hypot(1, z),
            lambda z: np.hypot(1, z) ** -3,
            30 * rng.standard_normal(n),
        ),
    }[kind]
    return separable(*(lambda x, h=h: h(x - a) for h in (f, slope, bend)), a + start), a, True


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("kind", ["valley", "quadratic", "steep", "singular", "flat"])
@np.errstate(all="ignore")
def test_any_units_and_offsets(given, kind):
    rng = np.random.default_rng(0)
    for _ in range(4 if given == "fun" else 25):
        (plain, answer, separate), (A, B) = drawn(rng, kind), 10.0 ** rng.integers(-9, 10, 2)
        shift, offset = rng.choice([0, 0, 1, -1e3, 1e6, -1e9], 2) * [B, A]
        lower = np.minimum(answer, plain.x0) - rng.uniform(1, 2, answer.size)
        if bounded := rng.random() < 0.4:
            lower[0] = answer[0] + 0.3 if separate else lower[0]
            answer = np.maximum(answer, lower)
        problem = Problem(
            lambda x, p=plain, A=A, B=B, c=shift, d=offset: d + A * p.fun((x - c) / B),
            lambda x, p=plain, A=A, B=B, c=shift: A / B * p.jac((x - c) / B),
            lambda x, p=plain, A=A, B=B, c=shift: A / B / B * p.hess((x - c) / B),
            shift + B * plain.x0,
        )
        bounds = scipy.optimize.Bounds(shift + B * lower, np.inf) if bounded else None
        result = solve(problem, given, bounds=bounds)
        assert result.success or given == "fun", result.message
        if result.success:  # values alone show a singular minimum only to the fourth root of eps
            atol = 1e-4 if kind != "singular" else 1e-2 if given == "fun" else 1e-3
            found = (result.x - shift) / B
            # Under a huge offset, x may also be anywhere that f is least to its last digits.
            if plain.fun(found) - plain.fun(answer) > 1e-14 * abs(offset / A):
                assert_allclose(found, answer, rtol=0, atol=atol)


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("n", [3, 30])
def test_a_column_of_incomes(given, n):
    rng = np.random.default_rng(n)
    X = rng.standard_normal((200, n)) + 1
    X[:, : n // 3] *= 5e4
    y = X @ (rng.standard_normal(n) / X.std(0)) + rng.standard_normal(200)
    problem = Problem(
        lambda b: ((X @ b - y) ** 2).sum(),
        lambda b: 2 * X.T @ (X @ b - y),
        lambda b: 2 * X.T @ X,
        np.zeros(n),
    )
    result = solve(problem, given)
    assert result.success
    assert_allclose(result.x * X.std(0), np.linalg.lstsq(X, y)[0] * X.std(0), atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-3}])
@pytest.mark.parametrize("given", ["jac", "hess"])
def test_a_small_variable_near_its_bound(given, options):
    problem = quadratic(np.array([[2e14]]), np.array([4e-7]), [9e-7])
    assert_allclose(solve(problem, given, bounds=[(0, None)], **options).x, 4e-7, rtol=1e-6)


def test_a_small_misfit_on_a_mesh():
    target = 1e-3 * np.sin(np.linspace(0, np.pi, 90_000))
    assert_allclose(quadratic(sp.eye_array(90_000) / 9e4, target).solve().x, target, atol=1e-9)


def test_a_julian_date_from_values():
    with np.errstate(over="ignore"):
        result = an2cls.minimize(lambda x: np.exp(x[0] - 2460000.3) - (x[0] - 2.46e6), [2.46e6])
    assert result.success
    assert result.x[0] - 2.46e6 == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize("n", [4, 60])
def test_a_float32_fit_ends_soon_and_well(n):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((500, n), np.float32), rng.standard_normal(500, np.float32)

    def both(b):
        r = X @ b.astype(np.float32) - y
        return r @ r, 2 * (r @ X)

    result = an2cls.minimize(both, np.zeros(n), jac=True)
    assert result.success
    assert result.nit < 40
    assert_allclose(result.x, np.linalg.lstsq(X.astype(float), y)[0], atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("hessp", [None, lambda x, v: cluster(x + 1e-30j * v)[1].imag / 1e-30])
def test_atoms_stay_together(seed, hessp):
    x0 = np.random.default_rng(seed).uniform(0, 2.2, 39)
    result = an2cls.minimize(cluster, x0, jac=True, hessp=hessp)
    assert result.success
    assert np.ptp(result.x.reshape(-1, 3), axis=0).max() < 8


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-6}])
def test_a_flat_molecule_is_left_and_a_rigid_motion_is_no_saddle(turned, options):
    x0 = np.array([[0, 0, 0], [1.1, 0, 0], [0.55, 1, 0], [0.55, -1, 0]])
    axes = (
        np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0] if turned else np.eye(3)
    )
    result = an2cls.minimize(cluster, (x0 @ axes).ravel(), jac=True, **options)
    assert (result.success, result.fun) == (True, pytest.approx(-6))
    assert result.nfev < 150
    assert an2cls.minimize(cluster, result.x, jac=True, gtol=1e-5).nfev < 60


@pytest.mark.parametrize("given", ["hessp", "hess"])
@np.errstate(all="ignore")
def test_a_hessian_that_is_infinite_at_the_start(given):
    a = np.array([1.0, 3, 2])
    problem = separable(
        lambda x: abs(x) ** 1.5 - a * x,
        lambda x: 1.5 * np.sign(x) * abs(x) ** 0.5 - a,
        lambda x: 0.75 / abs(x) ** 0.5,
        np.zeros(3),
    )
    result = solve(problem, given)
    assert result.success
    assert "secant step" in result.message
    assert_allclose(result.x, (a / 1.5) ** 2, rtol=1e-6)


@pytest.mark.parametrize("given", ["hessp", "hess"])
@pytest.mark.parametrize("factor", [0.5, 0.3, 20])
@pytest.mark.parametrize("n", [1, 30])
def test_a_wrong_hessian_is_given_up(given, factor, n):
    problem = quadratic(chain(n).toarray(), np.cos(np.arange(n)))
    problem.hess = lambda x: factor * chain(n).toarray()
    result = solve(problem, given)
    assert result.success
    assert result.nit < 80
    assert_allclose(result.x, np.cos(np.arange(n)), atol=1e-6)


@pytest.mark.parametrize("factor", [1e-3, 20, 1e6])
def test_no_verdict_rests_on_products_that_no_step_has_used(factor):
    A, answer = chain(150, 2.01), 1 + np.cos(np.arange(150) ** 2.0)
    result = an2cls.minimize(
        lambda x: 1 + (x - answer) @ (A @ (x - answer)) / 2,
        np.zeros(150),
        jac=lambda x: A @ (x - answer),
        hessp=lambda x, v: factor * (A @ v),
    )
    assert result.success and result.fun - 1 < 1e-11
    assert "does not match" in result.message


def test_products_from_loose_solves():
    A, d = chain(100, 2.01), 30 * np.random.default_rng(0).standard_normal(100)
    S = np.linalg.inv(A.toarray())
    result = an2cls.minimize(
        lambda m: (((S @ m - d) ** 2).sum() + m @ m) / 2,
        0 * d,
        jac=lambda m: S @ (S @ m - d) + m,
        hessp=lambda m, v: sp.linalg.cg(A, sp.linalg.cg(A, v, rtol=0.1)[0], rtol=0.1)[0] + v,
    )
    assert result.success
    assert "inexact" in result.message
    assert_allclose(result.x, np.linalg.solve(S @ S + np.eye(100), S @ d), atol=1e-4)


@pytest.mark.parametrize("level", [1e-8, 1e-5, 1e-3])
@pytest.mark.parametrize("n", [3, 50])
def test_noise_is_measured_and_ends_the_run(level, n):
    rng, problem = np.random.default_rng(0), quadratic(chain(n), np.ones(n))
    fun = Counter(
        lambda x: (
            problem.fun(x) + level * rng.normal(),
            problem.jac(x) + level * rng.normal(size=n),
        )
    )
    result = an2cls.minimize(fun, problem.x0, jac=True, gtol=1e-14)
    assert result.status == Status.STALLED
    reported = float(re.search(r"noise is about \S+ in f and (\S+) in", result.message)[1])
    assert 0.2 < reported / (level * n**0.5) < 5
    assert abs(result.x - 1).max() < 10 * level
    assert fun.calls < 80


def test_ripples_are_not_noise():
    hills = separable(
        lambda x: np.sin(20 * x) ** 2 + x * x / 20,
        lambda x: 20 * np.sin(40 * x) + x / 10,
        None,
        [-506.0, -300],
    )
    assert solve(hills, "jac", gtol=1e-6).success


def test_tolerances_and_the_message():
    problem = double_well(200)
    first = np.linalg.norm(problem.jac(problem.x0))
    relative, largest = (
        problem.solve(gtol_rel=1e-3),
        problem.solve(hessp=None, gtol=1e-3, norm=np.inf),
    )
    assert "gtol_rel" in relative.message
    assert 1e-8 * first < np.linalg.norm(relative.jac) <= 1e-3 * first
    assert abs(largest.jac).max() <= 1e-3 < np.linalg.norm(largest.jac)
    assert abs(problem.solve(gtol=1e-3, norm=1).jac).sum() <= 1e-3
    assert "estimated f - f*" in problem.solve().message


@pytest.mark.parametrize(
    ("name", "step"), [("eps", [1e-3, 1e-3]), ("finite_diff_rel_step", [2e-3, 5e-3])]
)
def test_steps_that_are_asked_for(name, step):
    seen = []
    an2cls.minimize(lambda x: seen.append(x) or x @ x + 0.1, [2.0, 5.0], maxiter=0, **{name: 1e-3})
    assert_allclose(np.subtract(seen[1:3], seen[0]), np.diag(step), atol=1e-12)


@pytest.mark.parametrize("name", ["eps", "finite_diff_rel_step", "gtol_rel", "norm"])
def test_bad_values(name):
    with pytest.raises(ValueError, match=name):
        rosenbrock().solve(**{name: -1.0})


@pytest.mark.parametrize("level", [1.0, 0.1, 0.01])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [2, 30])
def test_a_random_function_never_succeeds_away_from_its_minimum(n, dtype, level):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        design = rng.standard_normal((5 * n, n))
        data = design.sum(axis=1) + 0.3 * rng.standard_normal(5 * n)
        answer = np.linalg.lstsq(design, data)[0]

        def dropout(x, rng=rng, design=design, data=data):
            shaken = design * (1 + level * rng.standard_normal(design.shape))
            residual = shaken @ x - data
            return dtype(residual @ residual / 2), (residual @ shaken).astype(dtype)

        result = an2cls.minimize(dropout, [0, 1.05, 4][seed % 3] * answer, jac=True)
        assert not result.success or np.allclose(result.x, answer, atol=2e-3), seed
