"""`result.hess_inv`, against the true inverse and against SciPy's L-BFGS matrix."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import quadratic, rosenbrock
from scipy.optimize import LbfgsInvHessProduct, minimize
from scipy.sparse.linalg import LinearOperator

import an2cls
from an2cls._interface.inverse import _two_loops


def bowl(n, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((3 * n, n))
    return root.T @ root, rng.standard_normal(n)


@pytest.mark.parametrize("products", [False, True])
def test_the_estimate_is_no_worse_than_that_of_l_bfgs_b(products):
    def errors(seed):
        H, b = bowl(5, seed)
        problem = quadratic(H, b)
        given = problem.fun, problem.x0
        hessp = (lambda x, v: H @ v) if products else None
        ours = an2cls.minimize(*given, jac=problem.jac, hessp=hessp).hess_inv
        theirs = minimize(*given, jac=problem.jac, method="L-BFGS-B").hess_inv.todense()
        assert isinstance(ours, LinearOperator)
        return [abs(np.log(np.diag(M) / np.diag(np.linalg.inv(H)))).max() for M in (ours, theirs)]

    ours, theirs = np.median([errors(seed) for seed in range(11)], axis=0)
    assert ours < min(theirs, np.log(1.5))


def test_two_loops_agree_with_scipy():
    H, _ = bowl(8)
    s = np.random.default_rng(1).standard_normal((4, 8))
    y = s @ H
    y *= (s[-1] @ y[-1]) / (y[-1] @ y[-1])  # so that the first matrix is the identity, as theirs
    expected = LbfgsInvHessProduct(s, y).todense()
    assert_allclose(_two_loops(s, y, np.full(8, 7.0), np.eye(8)), expected, atol=1e-12)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_matrix_is_inverted_and_copied(form):
    H, b = bowl(6)
    given, problem = form(H), quadratic(H, b)
    result = an2cls.minimize(problem.fun, problem.x0, jac=problem.jac, hess=given)
    given *= 2
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(H), atol=1e-12)


def test_a_singular_matrix_is_named():
    H = np.diag([2.0, 0.0])
    result = an2cls.minimize(lambda x: x[0] ** 2, [1, 1], jac=lambda x: H @ x, hess=H)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        result.hess_inv.todense()


@pytest.mark.parametrize("n", [4, 1200])
@pytest.mark.parametrize("options", [{}, {"M": False}, {"bounds": (-2, 0.9)}, {"maxiter": 0}])
def test_it_is_positive_definite_and_pickles_without_the_functions(n, options):
    problem, options = rosenbrock(n), {"maxiter": 30} | options
    if "bounds" in options:
        options["bounds"] = [options["bounds"]] * n
    result = an2cls.minimize(lambda x: problem.fun(x), problem.x0, jac=problem.jac, **options)
    stored = pickle.dumps(result)
    assert b"an2cls._" not in stored
    u, v = np.random.default_rng(0).standard_normal((2, n))
    inverse = pickle.loads(stored).hess_inv
    assert_array_equal(inverse @ v, result.hess_inv.matvec(v))
    assert v @ (inverse @ v) > 0
    assert u @ (inverse @ v) == pytest.approx(v @ (inverse.T @ u), rel=1e-8)


def test_it_does_not_change_when_the_run_goes_on():
    problem = rosenbrock(6)
    solvers = [an2cls.Solver(problem.fun, problem.x0, jac=problem.jac, maxcor=2) for _ in "ab"]
    for _ in range(6):
        for solver in solvers:
            next(solver)
    early = solvers[0].result.hess_inv
    list(solvers[0])
    assert_array_equal(early.todense(), solvers[1].result.hess_inv.todense())


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_an_unknown_on_its_bound_counts_as_fixed(seed, has_gradient):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    A = rng.normal(size=(3 * n, n))
    hessian, expected = A.T @ A, np.zeros((n, n))
    expected[1:, 1:] = np.linalg.inv(hessian[1:, 1:])
    result = an2cls.minimize(
        lambda x: x @ hessian @ x / 2,
        rng.normal(size=n),
        jac=(lambda x: hessian @ x) if has_gradient else None,
        bounds=[(1, None)] + [(None, None)] * (n - 1),
    )
    assert "measured in every direction" in result.message
    np.testing.assert_allclose(result.hess_inv.todense(), expected, atol=1e-3 * expected.max())
