"""What M=None takes up on large problems."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from meshes import damped_newton, laplacian, membrane, truss
from numpy.testing import assert_allclose, assert_array_equal
from problems import Counter, chain, quadratic, symmetric
from scipy.optimize import Bounds

import an2cls
from an2cls._preconditioners import selector

GTOL = 1e-8
PLANE = membrane(laplacian(110))
ANSWER, NEWTON_HESSIANS = damped_newton(PLANE, GTOL)
STRONG = {"ichol", "amg", "factor"}


def solve(problem, given="hess", **options):
    second = {
        "hess": {"hess": problem.hess},
        "hessp": {"hessp": products(problem)},
        "jac": {},
    }[given]
    options = {"jac": problem.jac, "gtol": GTOL, **second, **options}
    return an2cls.minimize(problem.fun, problem.x0, **options)


def products(problem):
    held = {}

    def hessp(x, v):
        if not np.array_equal(x, held.get("x")):
            held.update(x=x.copy(), matrix=problem.hess(x))
        return held["matrix"] @ v

    return hessp


def test_a_matrix_is_preconditioned_with_no_more_hessians_than_newton():
    result = solve(PLANE)
    assert result.success and result.preconditioner in STRONG
    assert_allclose(result.x, ANSWER, atol=1e-5)
    assert result.nprod < solve(PLANE, M=False, step="krylov").nprod / 3
    assert result.nhev <= 1.15 * NEWTON_HESSIANS


def test_an_easy_matrix_gets_nothing():
    result = solve(membrane(laplacian(110) + 4 * sp.eye_array(110**2)), step="krylov")
    assert result.success and result.preconditioner == "none"


def test_a_dense_matrix_in_mixed_units_gets_its_diagonal():
    rng, scales = np.random.default_rng(0), np.geomspace(1, 1e3, 300)
    matrix = scales[:, None] * symmetric(rng, np.linspace(1, 2, 300)) * scales
    result = solve(quadratic(matrix, 1 / scales), step="krylov")
    assert result.preconditioner == "jacobi" and result.nprod < 80
    assert_allclose(result.x * scales, 1, rtol=1e-7)


def test_a_choice_that_does_not_pay_is_dropped(monkeypatch):
    pytest.importorskip("pyamg")
    from an2cls._preconditioners.amg import Multigrid

    monkeypatch.setattr(Multigrid, "build", lambda self, matrix, diagonal: (np.copy, 1.0))
    seen = []
    result = solve(PLANE, callback=lambda intermediate_result: seen.append(intermediate_result))
    assert result.success and seen[-1].preconditioner != "amg"
    assert result.nprod < solve(PLANE, M=False, step="krylov").nprod / 2


def test_pyamg_is_named_only_where_it_would_help_a_lot(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    monkeypatch.setattr(selector, "_can_import_pyamg", lambda: False)
    slow = solve(membrane(laplacian(300)), max_memory=2e7)  # too little for a factor
    assert slow.success and slow.preconditioner == "ichol" and "pyamg" in slow.message
    quick = solve(PLANE)
    assert quick.success and "pyamg" not in quick.message


def test_without_room_for_any_the_answer_is_the_same():
    result = solve(PLANE, max_memory=3e5)
    assert result.success and result.preconditioner not in STRONG
    assert_allclose(result.x, ANSWER, atol=1e-5)


def test_a_dense_row():
    matrix = laplacian(110).tolil()
    matrix[0, :] = matrix[:, [0]] = 1e-4
    matrix[0, 0] = 4
    problem = membrane(sp.csr_array(matrix))
    for given in ("hess", "hessp"):
        result = solve(problem, given)
        assert result.success and result.nprod < 300
        assert np.linalg.norm(problem.jac(result.x)) <= GTOL


@pytest.mark.parametrize("given", ["hess", "hessp"])
def test_under_bounds(given):
    top = 0.8 * ANSWER.max()
    result = solve(PLANE, given, bounds=Bounds(0, top))
    g = PLANE.jac(result.x)
    assert result.success and result.preconditioner in STRONG
    assert (result.x == top).sum() > 100
    assert np.linalg.norm(np.where(result.x == top, np.maximum(g, 0), g)) <= GTOL


@pytest.mark.parametrize("problem", [PLANE, membrane(truss(121, 20)[0], 0.01)])
@pytest.mark.parametrize("given", ["hessp", "jac"])
def test_a_pattern_is_found_or_given(problem, given):
    options = {"hess_sparsity": sp.triu(problem.hess(problem.x0))} if given == "jac" else {}
    result, plain = solve(problem, given, **options), solve(problem, given, M="lbfgs")
    assert result.success and result.preconditioner in STRONG
    assert np.linalg.norm(problem.jac(result.x)) <= GTOL
    assert result.nprod + result.nit < (plain.nprod + plain.nit) / 2


@pytest.mark.parametrize("problem", [PLANE, membrane(truss(121, 20)[0], 0.01)])
def test_a_pattern_is_found_from_the_gradient_alone(problem):
    result, plain = solve(problem, "jac"), solve(problem, "jac", M="lbfgs")
    assert result.success and result.preconditioner in STRONG
    assert np.linalg.norm(problem.jac(result.x)) <= GTOL
    assert result.njev < 0.7 * plain.njev


@pytest.mark.parametrize("given", ["hessp", "jac"])
def test_secant_steps_go_on_after_a_test_that_finds_no_sparsity(given):
    rng = np.random.default_rng(0)
    problem = quadratic(symmetric(rng, np.geomspace(1, 300, 1000)), np.ones(1000))
    result = solve(problem, given, gtol=1e-5, second_order=False, history=True)
    assert result.success and 1 <= result.nprod <= 3
    assert {iteration.kind for iteration in result.history} == {"secant"}


@pytest.mark.parametrize("name", ["jacobi", "ichol"])
def test_a_pattern_serves_a_named_preconditioner(name):
    result = solve(PLANE, "hessp", M=name, hess_sparsity=laplacian(110))
    assert result.preconditioner == name
    assert_allclose(result.x, ANSWER, atol=1e-5)


@pytest.mark.parametrize(
    "pattern", [sp.eye_array(1600), chain(1600), np.ones((1600, 1600))], ids=["few", "some", "all"]
)
def test_a_wrong_pattern_costs_only_time(pattern):
    problem = membrane(laplacian(40))
    result = solve(problem, "hessp", hess_sparsity=pattern)
    assert result.success
    assert_allclose(result.x, damped_newton(problem, GTOL)[0], atol=1e-5)


def test_a_dense_hessian_loses_at_most_three_products():
    rng = np.random.default_rng(0)
    problem = quadratic(symmetric(rng, np.geomspace(1, 1e4, 1000)), np.ones(1000))
    hessp, sparse = Counter(lambda x, v: problem.hess(x) @ v), []

    def watched(x, v):
        sparse.append(np.count_nonzero(v) < 100)
        return hessp(x, v)

    result = solve(problem, "jac", hessp=watched, gtol=1e-5)
    assert result.success and result.preconditioner == "lbfgs"
    assert 1 <= sum(sparse) <= 3 and result.nprod == hessp.calls


@pytest.mark.parametrize("given", ["hess", "hessp", "jac"])
@pytest.mark.parametrize("problem", [PLANE, membrane(truss(30, 9, 9)[0], 0.05)])
def test_a_resumed_run_is_the_unbroken_one(problem, given):
    seen = []
    whole = solve(
        problem, given, callback=lambda intermediate_result: seen.append(intermediate_result.state)
    )
    assert whole.preconditioner in STRONG
    for state in seen[:-1][:: 1 + len(seen) // 6]:
        rest = solve(problem, given, resume=pickle.loads(pickle.dumps(state)))
        assert_array_equal(rest.x, whole.x)


def test_entries_that_are_zero_at_the_start_are_found_later():
    stiffness, n = laplacian(110), 110 * 110
    far = sp.eye_array(n - 111, n) - sp.eye_array(n - 111, n, k=111)

    def hess(x):
        return sp.csr_array(stiffness + far.T @ sp.diags_array(3e4 * (far @ x) ** 2) @ far)

    problem = replace(
        PLANE,
        fun=lambda x: x @ (stiffness @ x) / 2 + 2.5e3 * np.sum((far @ x) ** 4) - x.sum() / 100,
        jac=lambda x: stiffness @ x + 1e4 * far.T @ (far @ x) ** 3 - 1 / 100,
        hess=hess,
    )
    result = solve(problem, "hessp")
    assert result.success
    found = result.state._entries["preconditioner.selector.pattern.indices"]
    assert stiffness.nnz < 0.99 * hess(result.x).nnz <= found.size
