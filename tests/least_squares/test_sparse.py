"""Sparse Jacobians and operators, against dense solves."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from fits import bent, cameras_and_points, grid, linear
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from an2cls._least_squares.linear.normal import normal_factor
from an2cls._least_squares.linear.schur import SchurFactor

seeds = pytest.mark.parametrize("seed", range(3))


def with_sum(A):
    return sp.csr_array(sp.vstack([A, np.full((1, A.shape[1]), 1 / np.sqrt(A.shape[1]))]))


PATTERNS = {
    "blocks": cameras_and_points,
    "grid": lambda seed: grid(15),
    "dense row": lambda seed: with_sum(grid(15)),
    "separate": lambda seed: sp.csr_array(sp.kron(sp.eye_array(90), np.vander([0.5, 1, -1], 2))),
}


def as_dense(fit):
    return fit._replace(jac=lambda x: fit.jac(x).toarray())


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["schur", "normal"])
def test_factors_solve_the_normal_equations(kind, seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 80, 2)
    scattered = sp.csr_array(rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.random() / 5))
    J = cameras_and_points(seed, 3, 10) if seed % 2 else scattered
    pattern = sp.csr_array((np.ones(J.nnz), J.indices, J.indptr), J.shape)
    factor = SchurFactor(pattern) if kind == "schur" else normal_factor(pattern, 1e9, 1e12)
    v = rng.standard_normal(J.shape[1])
    for shift in (1.0, 1e-3):
        assert factor.factor(J.data, shift)
        assert_allclose(factor.solve(v) @ (J.T @ J + shift * sp.eye_array(v.size)), v, atol=1e-9)
    assert not factor.factor(J.data, -1e6)


def test_the_points_of_a_bundle_are_eliminated():
    J = cameras_and_points(0, cameras=5, points=200)
    assert (
        SchurFactor(J).dense_flops == SchurFactor(cameras_and_points(1, 5, 400)).dense_flops < 1e3
    )


@seeds
@pytest.mark.parametrize("form", ["matrix", "no factor", "operator", "pattern", "complex pattern"])
@pytest.mark.parametrize("name", PATTERNS)
def test_the_minimum_is_that_of_the_dense_solve(name, form, seed):
    A = PATTERNS[name](seed)
    fit = bent(A, seed)
    options = {
        "no factor": {"max_memory": 0},
        "operator": {"jac": lambda x: aslinearoperator(fit.jac(x))},
        "pattern": {"jac": "2-point", "jac_sparsity": A},
        "complex pattern": {"jac": "cs", "jac_sparsity": A},
    }.get(form, {})
    result = fit.solve(**options)
    best = np.linalg.lstsq(fit.jac(result.x).toarray(), result.fun)[0]
    assert result.success, result.message
    assert np.sum((fit.jac(result.x) @ best) ** 2) / 2 <= 1e-11 * result.cost
    assert abs(result.x).max() < 100


@seeds
@pytest.mark.parametrize("kind", [sp.csr_array, sp.coo_matrix, aslinearoperator])
def test_units_change_nothing(kind, seed):
    fit = bent(cameras_and_points(seed), seed)
    unit = 10 ** np.random.default_rng(seed).uniform(-8, 8, fit.x0.size)
    scaled = fit._replace(
        fun=lambda z: fit.fun(z / unit), jac=lambda z: kind(fit.jac(z / unit).multiply(1 / unit))
    )
    result, plain = scaled.solve(), fit.solve()
    assert (result.success, result.cost) == (True, pytest.approx(plain.cost, rel=1e-10))
    assert result.njev <= 3 * plain.njev


@seeds
@pytest.mark.parametrize("options", [{"bounds": (-0.3, 0.4)}, {"loss": "soft_l1", "f_scale": 0.01}])
@pytest.mark.parametrize("name", ["blocks", "dense row"])
def test_bounds_and_losses(name, options, seed):
    fit = bent(PATTERNS[name](seed), seed)
    result, dense = fit.solve(**options), as_dense(fit).solve(**options)
    assert (result.success, result.cost) == (True, pytest.approx(dense.cost, rel=1e-9))


def test_a_pattern_saves_calls():
    A, calls = grid(30), []
    fit = bent(A)
    result = fit._replace(fun=lambda x: calls.append(1) or fit.fun(x)).solve(
        "2-point", jac_sparsity=A
    )
    assert result.success and sp.issparse(result.jac)
    assert len(calls) <= result.nfev + 15 * result.njev


def test_a_pattern_may_change():
    fit = bent(cameras_and_points(0))
    ramp = fit._replace(
        fun=lambda x: np.r_[fit.fun(x), np.maximum(x - 0.2, 0) ** 2],
        jac=lambda x: sp.vstack([fit.jac(x), sp.csr_array(np.diag(2 * np.maximum(x - 0.2, 0)))]),
    )
    result = ramp.solve()
    assert (result.success, result.cost) == (True, pytest.approx(as_dense(ramp).solve().cost))


@pytest.mark.parametrize("max_memory", [2e6, 2**30])
def test_one_dense_row_does_not_fill_the_normal_matrix(max_memory):
    fit = bent(with_sum(grid(80)))
    fit.solve(maxiter=1, max_memory=max_memory)  # compiling takes memory too
    tracemalloc.start()
    result = fit.solve(max_memory=max_memory)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 8 * fit.x0.size**2 / 10


def test_an_ill_conditioned_chain():
    n = 2000
    A = sp.csr_array(sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)))
    answer = np.sin(np.linspace(0, 3, n))
    result = linear(A)._replace(fun=lambda x: A @ (x - answer)).solve()
    assert result.success
    assert_allclose(result.x, answer, atol=1e-6)


@pytest.mark.parametrize("varies", [False, True])
def test_m_saves_products(varies):
    A, products = sp.csr_array(sp.vstack([grid(30), 1e-2 * sp.eye_array(900)])), []
    J = LinearOperator(A.shape, lambda v: products.append(1) or A @ v, A.T.dot, dtype=float)
    M = LinearOperator((900, 900), splu(sp.csc_array(A.T @ A)).solve, dtype=float)
    fit = linear(A)._replace(jac=lambda x: J)
    plain, without = fit.solve(), len(products)
    result = fit.solve(M=(lambda x: M) if varies else M)
    assert (result.success, result.cost) == (True, pytest.approx(plain.cost, rel=1e-10))
    assert len(products) - without < without / 4
    assert "positive definite" in fit.solve(M=-M).message
