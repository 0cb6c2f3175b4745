"""The options that users bring with them from SciPy's methods."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import Counter, double_well, quadratic, rosenbrock
from scipy.optimize import BFGS, SR1, OptimizeWarning, minimize

import an2cls


def lengths(result):
    return np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1)


def test_return_all():
    problem, seen = rosenbrock(), []
    result = problem.solve(return_all=True, callback=seen.append)
    assert_array_equal(result.allvecs, [problem.x0, *seen])


def test_initial_trust_radius(variant):
    far = quadratic(np.eye(2), np.full(2, 1e4))
    first = lengths(far.solve(variant, initial_trust_radius=37.0, return_all=True))[0]
    assert first == pytest.approx(37, rel=0.02)


def test_max_trust_radius(variant):
    result = double_well(30).solve(variant, max_trust_radius=0.05, return_all=True)
    assert result.success
    assert 0.04 < lengths(result).max() <= 0.05


def test_eta():
    strict, lax = (rosenbrock().solve(preset="paper", eta=eta, history=True) for eta in (0.24, 0))
    assert min(it.rho for it in strict.history if it.accepted) >= 0.24
    assert min(it.rho for it in lax.history if it.accepted) < 0.24


def test_inexact():
    tight, loose = (double_well(300).solve(inexact=flag, maxiter=1) for flag in (False, True))
    assert tight.nprod > 2 * loose.nprod


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-2}])
def test_inexact_false_solves_the_newton_equation(options):
    problem = double_well(300)
    problem.x0 = np.full(300, 1.5)
    result = problem.solve(inexact=False, M=False, history=True, return_all=True, **options)
    (x0, x1), first = result.allvecs[:2], result.history[0]
    g = problem.jac(x0)
    shift = first.sigma**0.5 * np.linalg.norm(g) + first.mu
    residual = problem.hess(x0) @ (x1 - x0) + shift * (x1 - x0) + g
    assert np.linalg.norm(residual) <= 1.01e-8 * np.linalg.norm(g)
    kinds = {it.kind for it in problem.solve(hessp=None, inexact=False, history=True).history}
    assert "secant" not in kinds


@pytest.mark.parametrize("verbose", [False, True])
def test_verbose_may_be_a_bool(verbose, capsys):
    assert rosenbrock().solve(verbose=verbose).success
    assert bool(capsys.readouterr().out) == verbose


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("workers", "one at a time"),
        ("maxsl", "maxsl"),
        ("max_iter", "mean 'maxiter'"),
        ("zzz", "zzz"),
    ],
)
def test_warnings(name, hint):
    with pytest.warns(OptimizeWarning, match=hint) as caught:
        assert rosenbrock().solve(**{name: 1}).success
    assert "an2cls/_" not in caught[0].filename


@pytest.mark.parametrize(
    "name", ["eta", "max_trust_radius", "initial_trust_radius", "resume", "rng", "maxfun"]
)
def test_bad_values(name):
    with pytest.raises((TypeError, ValueError), match=name):
        rosenbrock().solve(**{name: -1.0})


@pytest.mark.parametrize("options", [{}, {"maxfev": 20}, {"bounds": [(-2, 0.5)] * 30}])
def test_jac_true_counts_as_in_a_direct_call(options):
    problem, options = rosenbrock(30), dict(options)
    both = Counter(lambda x: (problem.fun(x), problem.jac(x)))
    given = {"jac": True, "bounds": options.pop("bounds", None)}
    result = minimize(both, problem.x0, method=an2cls.minimize, options=options, **given)
    assert both.calls == result.nfev == result.njev <= options.get("maxfev", np.inf)
    direct = an2cls.minimize(both, problem.x0, **given, **options)
    assert (result.nfev, list(result.x)) == (direct.nfev, list(direct.x))


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_callback_with_an_annotation_for_type_checkers():
    seen = []

    def callback(intermediate_result: NotImported):  # noqa: F821
        seen.append(intermediate_result.fun)

    assert rosenbrock().solve(callback=callback).fun == seen[-1]


@pytest.mark.parametrize("strategy", [BFGS, SR1])
def test_a_quasi_newton_matrix_must_fit(strategy):
    for n, options in [(10**6, {}), (100, {"max_memory": 7e4})]:
        with pytest.raises(ValueError, match=f"hess={strategy.__name__}.*max_memory"):
            an2cls.minimize(np.sum, np.ones(n), jac=np.ones_like, hess=strategy(), **options)


def through_scipy(problem, **given):
    return minimize(problem.fun, problem.x0, jac=problem.jac, method=an2cls.minimize, **given)


def test_the_defaults_of_l_bfgs_b_and_bfgs_give_no_warning(capsys):
    options = {"disp": None, "maxcor": 10, "gtol": 1e-5, "eps": 1e-8, "maxfun": 15000, "norm": 2}
    options |= {"iprint": -1, "finite_diff_rel_step": None, "workers": None, "hess_inv0": None}
    assert through_scipy(rosenbrock(), options=options).success
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("options", [{"maxfun": 9}, {"maxfun": 9, "maxfev": 30}])
def test_maxfun(options):
    result = through_scipy(rosenbrock(30), options=options)
    assert (result.status, result.nfev) == (an2cls.Status.MAX_EVALUATIONS, 9)


@pytest.mark.parametrize("name", ["iprint", "verbose"])
def test_other_names_for_disp(name, capsys):
    result = through_scipy(rosenbrock(), options={name: 1})
    assert f"nit={result.nit}" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["iprint", "verbose"])
def test_disp_false_wins(name, capsys):
    assert through_scipy(rosenbrock(), options={name: 100, "disp": False}).success
    assert capsys.readouterr().out == ""


def test_the_options_of_a_line_search_change_nothing():
    tuned = through_scipy(rosenbrock(), options={"maxls": 50, "c1": 1e-3, "c2": 0.5})
    assert list(tuned.x) == list(through_scipy(rosenbrock()).x)


def test_hess_inv0():
    curvatures = np.logspace(0, 6, 40)
    problem = quadratic(np.diag(curvatures), np.ones(40))
    helped = through_scipy(problem, options={"hess_inv0": np.diag(1 / curvatures)})
    assert helped.success
    assert 3 * helped.njev < through_scipy(problem).njev
    with pytest.raises(ValueError, match="hess_inv0"):
        problem.solve(hess_inv0=np.eye(40), M="jacobi")


def test_the_callback_of_trust_constr():
    problem, seen = rosenbrock(), []

    def callback(x, state):
        assert_array_equal(state.grad, problem.jac(x))
        seen.append((state.niter, state.fun, state.optimality))
        return state.nit == 4

    result = through_scipy(problem, callback=callback)
    assert (result.status, result.nit) == (an2cls.Status.CALLBACK, 4)
    assert seen[-1] == (4, result.fun, pytest.approx(np.linalg.norm(result.jac)))


def test_a_callback_whose_second_argument_has_a_default_gets_x_alone():
    seen = []
    result = through_scipy(rosenbrock(), callback=lambda x, into=seen: into.append(x) or True)
    assert result.success
    assert len(seen) == result.nit


def test_slips_in_the_call_get_a_hint():
    with pytest.warns(OptimizeWarning, match="as a keyword"):
        rosenbrock().solve(options={"maxiter": 3})
    with pytest.raises(TypeError, match="jac=True"):
        an2cls.minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0])
    with pytest.raises(TypeError, match="from_jax"):
        an2cls.minimize(np.sum, {"w": 1.0})
