"""Secant steps, and when step="auto" takes them."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Counter, Problem, chain, double_well, quadratic, rosenbrock, symmetric

import an2cls


def kinds(result):
    return {iteration.kind for iteration in result.history}


def logistic(seed, decades=2.0):
    """A ridge fit to features in different units."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 40)) * 10 ** rng.uniform(0, decades, 40)
    X *= np.sign(X[:, :5].sum(1) + 30 * rng.standard_normal(300))[:, None]

    def hess(w):
        p = scipy.special.expit(X @ w)
        return X.T @ ((p * (1 - p))[:, None] * X) + np.eye(40)

    return Problem(
        lambda w: np.logaddexp(0, -X @ w).sum() + w @ w / 2,
        lambda w: w - X.T @ scipy.special.expit(-X @ w),
        hess,
        np.zeros(40),
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bounds", [None, [(0, None)] * 40])
def test_fewer_gradients_than_l_bfgs_b(seed, bounds):
    problem = logistic(seed)
    ours = problem.solve(hessp=None, bounds=bounds, gtol=1e-4, history=True)
    options = {"ftol": 0, "gtol": 1e-4}
    peer = scipy.optimize.minimize(
        problem.fun, problem.x0, jac=problem.jac, method="L-BFGS-B", bounds=bounds, options=options
    )
    assert (ours.success, ours.step, kinds(ours)) == (True, "secant", {"secant"})
    assert_allclose(ours.x, problem.solve("dense", bounds=bounds).x, atol=1e-5)
    assert ours.njev < peer.njev
    assert ours.nprod <= max(ours.njev / 10, 3)  # the probe's


def test_products_start_with_newton_and_go_on_without():
    result = logistic(0).solve(history=True)
    assert result.history[0].kind == "newton"
    assert "secant" in kinds(result)


@pytest.mark.parametrize(
    "options",
    [{"step": "krylov"}, {"preset": "paper"}, {"M": False}, {"max_memory": 0}, {"hess": "matrix"}],
)
def test_others_take_only_their_own_steps(options):
    problem = logistic(0, decades=1)
    options = {"hess": problem.hess} if "hess" in options else options
    result = problem.solve(hessp=None, history=True, gtol=1e-4, **options)
    assert result.success
    assert "secant" not in kinds(result)


def test_a_faithful_model_keeps_newton():
    assert "secant" not in kinds(quadratic(chain(100, 2.01), np.ones(100)).solve(history=True))


def test_newton_takes_over_where_secant_steps_crawl():
    rng = np.random.default_rng(0)
    problem = quadratic(symmetric(rng, np.geomspace(1, 1e8, 40)), rng.standard_normal(40))
    result = problem.solve(hessp=None, maxcor=1, history=True, gtol=1e-4)
    assert result.success
    assert {"secant", "newton"} <= kinds(result)


def test_a_given_m_is_the_first_matrix():
    problem = double_well(1000)
    problem.fun = Counter(problem.fun)
    solve = sp.linalg.factorized(sp.csc_array(20 * chain(1000, 2.0) + 2 * sp.eye_array(1000)))
    M = sp.linalg.LinearOperator((1000, 1000), solve)
    helped, plain = (problem.solve(hessp=None, M=given, history=True) for given in (M, None))
    assert helped.success
    assert "secant" in kinds(helped)
    assert helped.njev < plain.njev / 2


@pytest.mark.parametrize(
    ("options", "pairs"), [({"maxcor": 3}, 3), ({"maxcor": 70}, 70), ({}, 100)]
)
def test_maxcor(options, pairs):
    """A rejected step drops some pairs, so this takes the most that were ever held."""
    problem = quadratic(
        symmetric(np.random.default_rng(0), np.geomspace(1, 1e5, 300)), np.ones(300)
    )
    solver = an2cls.Solver(problem.fun, problem.x0, jac=problem.jac, **options)
    states = (solver.result.state for _ in itertools.islice(solver, 130))
    assert max(state._entries["preconditioner.pairs"].shape[1] for state in states) == pairs


@pytest.mark.parametrize("value", [0, 2.5, "ten", np.inf])
def test_bad_maxcor(value):
    with pytest.raises((TypeError, ValueError), match="maxcor"):
        rosenbrock().solve(maxcor=value)


def test_concave_stretches_are_crossed():
    result = an2cls.minimize(
        lambda x: np.log1p(x @ x), np.full(3, 1e3), jac=lambda x: 2 * x / (1 + x @ x)
    )
    assert result.success
    assert abs(result.x).max() < 1e-5
    assert result.nit < 100


def test_products_teach_the_scale_of_each_row():
    scales = np.geomspace(1, 1e5, 400)
    hessian = sp.diags_array(scales) @ chain(400) @ sp.diags_array(scales)
    problem = quadratic(hessian, 1 / scales)
    learnt, plain = (problem.solve(step="krylov", M=M, gtol=1e-4) for M in (None, False))
    assert learnt.success
    assert learnt.nprod < plain.nprod / 5
