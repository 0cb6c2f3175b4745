"""The rule that chooses between secant and Newton steps."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import chain, double_well, quadratic, rosenbrock
from scipy.special import expit

import an2cls
from an2cls._linalg.space import Space
from an2cls._problem.calls import Functions
from an2cls._problem.problem import Problem
from an2cls._steps.alternation import NEWTON_ROUND, PATTERN_ROUND, SECANT_ROUND, Alternation


def alternation(n=1000):
    functions = Functions(fun=np.sum, jac=np.ones_like, hessp=lambda x, v: v)
    return Alternation(Problem(functions, (n,), Space(n)), may_start_with_secant=True)


def secant_round(rule, rate, norm=1.0):
    assert rule.secant_steps_left == SECANT_ROUND
    for _ in range(SECANT_ROUND):
        rule.after_secant(rate, 1.0, norm)


def newton_round(rule, rate, rho=0.5):
    assert not rule.secant_steps_left
    rule.after_newton(rate * NEWTON_ROUND, 1.0, rho, NEWTON_ROUND - 1)


@pytest.mark.parametrize(("newton_rate", "rounds"), [(0.9, 1), (1.5, 2), (10, 5)])
def test_newton_steps_go_on_until_the_doubled_rate_of_secant_steps_beats_them(newton_rate, rounds):
    rule = alternation()
    secant_round(rule, 1.0)
    for _ in range(rounds):
        newton_round(rule, newton_rate)
    assert rule.secant_steps_left


@pytest.mark.parametrize(("newton_rate", "rounds"), [(0.1, 5), (0.9, 2), (0, 1), (-1, 1)])
def test_secant_steps_go_on_by_the_same_rule(newton_rate, rounds):
    rule = alternation()
    secant_round(rule, 1.0)
    newton_round(rule, newton_rate)
    for _ in range(rounds):
        secant_round(rule, 1.0)
    assert not rule.secant_steps_left


def test_a_kind_that_converges_well_is_not_interrupted():
    rule = alternation()
    for k in range(1, 5):
        secant_round(rule, 1.0, norm=0.4**k)
    secant_round(rule, 1.0)
    for _ in range(5):
        newton_round(rule, 1e-9, rho=1.01)
    assert not rule.secant_steps_left


def test_a_pattern_that_was_found_makes_newton_rounds_long():
    rule, work = alternation(), 0
    rule.restart()
    while not rule.secant_steps_left:
        rule.after_newton(1.0, 1.0, 0.5, 9, has_pattern=True)
        work += 10
    assert work == PATTERN_ROUND


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bounds", [None, [(0, None)] * 150])
def test_products_do_not_make_a_fit_cost_more(seed, bounds):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((600, 150)) * rng.uniform(1, 10, 150)
    X *= np.sign(X[:, :5].sum(1) + 10 * rng.standard_normal(600))[:, None]

    def work(hessp):
        result = an2cls.minimize(
            lambda w: (np.logaddexp(0, -X @ w).sum() + w @ w / 2, w - X.T @ expit(-X @ w)),
            np.zeros(150),
            jac=True,
            hessp=hessp,
            bounds=bounds,
            gtol=1e-4,
        )
        assert result.success
        return result.nfev + result.nhev

    assert work(lambda w, v: v + X.T @ (expit(X @ w) * expit(-X @ w) * (X @ v))) <= work(None) + 3


@pytest.mark.parametrize(
    ("n", "options", "first"),
    [
        (50, {}, "newton"),
        (200, {}, "secant"),
        (200, {"M": sp.eye_array(200)}, "newton"),
        (200, {"hess_sparsity": chain(200)}, "newton"),
        (200, {"hess": sp.linalg.aslinearoperator(chain(200, 3.0))}, "newton"),
        (200, {"hess": chain(200, 3.0)}, "newton"),
    ],
)
def test_the_first_kind(n, options, first):
    result = quadratic(chain(n, 3.0), np.ones(n)).solve(history=True, **options)
    assert result.success
    assert (result.history[0].kind == "secant") == (first == "secant")


def assert_resumes(problem, at, **options):
    """Resume after each iteration for which `at(history, k)` holds."""
    states = []
    whole = problem.solve(
        callback=lambda intermediate_result: states.append(intermediate_result.state),
        history=True,
        **options,
    )
    chosen = [state for state in states[:-1] if at(whole.history, state.nit - 1)]
    assert chosen
    for state in chosen:
        rest = problem.solve(resume=pickle.loads(pickle.dumps(state)), **options)
        assert_array_equal(rest.x, whole.x)
        assert (rest.nit, rest.nprod) == (whole.nit, whole.nprod)
    return whole


@pytest.mark.parametrize("given", [{}, {"hessp": None}])
def test_a_resumed_run_changes_kind_where_the_unbroken_one_does(given):
    whole = assert_resumes(rosenbrock(120), lambda _, k: k % 90 == 60, maxiter=500, **given)
    assert {"secant", "newton"} <= {iteration.kind for iteration in whole.history}


@pytest.mark.parametrize("given", [{}, {"hessp": None}])
def test_a_resumed_run_seeks_a_pattern_where_the_unbroken_one_does(given):
    def is_near_first_product(history, k):
        return history[max(k - 2, 0)].nprod == 0 < history[min(k + 3, len(history) - 1)].nprod

    assert_resumes(double_well(1200), is_near_first_product, maxiter=70, **given)
