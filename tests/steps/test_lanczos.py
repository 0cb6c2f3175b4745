"""The Lanczos process, its three drivers, and its memory limit."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import KRYLOV, Counter, chain, double_well, quadratic

from an2cls import Parameters
from an2cls._linalg import space as _space
from an2cls._linalg.operators import as_operator, by_diagonals
from an2cls._linalg.space import Space
from an2cls._problem.calls import Functions
from an2cls._problem.problem import Problem
from an2cls._steps import lanczos as workspace
from an2cls._steps.lanczos import Lanczos
from an2cls.kernels.residual import DIAG, NORM, OFF


def textbook(hessian, inverse, b, steps):
    before, q, diag, off, basis = 0, b, [], [], []
    alpha = np.sqrt(b @ (inverse @ b))
    for _ in range(steps):
        q = q / alpha
        basis.append(inverse @ q)
        w = hessian @ basis[-1]
        diag.append(basis[-1] @ w)
        before, q = q, w - diag[-1] * q - alpha * before
        alpha = np.sqrt(q @ (inverse @ q))
        off.append(alpha)
    return diag, off, np.array(basis)


@pytest.mark.parametrize("n", [40, 1000])
@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("driver", ["compiled", "python", "shared"])
def test_recurrence(n, preconditioned, driver):
    rng, space = np.random.default_rng(0), Space(n)
    space.serial = driver != "shared"
    hessian = chain(n, 0.0) + sp.diags_array(rng.standard_normal(n))
    inverse, b = chain(n) if preconditioned else sp.eye_array(n), rng.standard_normal(n)
    wrap = sp.linalg.aslinearoperator if driver == "python" else sp.csr_array
    operators = [as_operator(wrap(matrix), space, "") for matrix in (hessian, inverse)]
    lanczos = Lanczos(Problem(Functions(sum, True, hessian), (n,), space), 1e8)
    lanczos.start(operators[0], operators[1] if preconditioned else None, b, np.linalg.norm(b))
    lanczos.extend_untested(12)
    diag, off, basis = textbook(hessian, inverse, b, 12)
    assert_allclose(lanczos.table[[DIAG, OFF], :12], [diag, off], atol=1e-10)
    assert_allclose(lanczos.basis[:12] / lanczos.table[NORM, :12, None], basis, atol=1e-10)


def test_sparse_matrices_never_come_back_to_python(monkeypatch):
    monkeypatch.delattr(Lanczos, "_python_steps")
    monkeypatch.delattr(Lanczos, "_shared_step")
    assert double_well(500).solve("csr", M=chain(500)).success


@pytest.mark.parametrize("variant", ["csr", "preconditioned"])
def test_thread_count_changes_no_bit(monkeypatch, variant):
    problem, results = double_well(3 * _space.BLOCK + 5), []
    for threads in (1, 3):
        monkeypatch.setattr(_space, "_threads", lambda size, threads=threads: threads)
        results.append(problem.solve(variant, maxiter=3))
    assert results[0].fun < problem.fun(problem.x0)
    assert_array_equal(results[0].x, results[1].x)


def stencil(rows, columns):
    return sp.kronsum(chain(rows, 2.01), chain(columns, 2.01), format="csr")


@pytest.mark.parametrize("shape", [(5, 4), (45, 50), (300, 250)])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_diagonals_give_the_bits_of_csr(shape, index):
    rng, matrix = np.random.default_rng(0), stencil(*shape)
    matrix.data = rng.standard_normal(matrix.nnz)
    matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    space, v = Space(matrix.shape[0]), rng.standard_normal(matrix.shape[0])
    rows = as_operator(matrix, space, "")
    faster = by_diagonals(rows, space)
    assert faster.diagonals[0].tolist() == [-shape[0], -1, 0, 1, shape[0]]
    assert_array_equal(faster.apply(v), rows.apply(v))
    assert_allclose(faster.apply(v), matrix @ v, atol=1e-13)


def test_other_patterns_stay_in_csr():
    n, band = 50, chain(50).tocsr()
    ring = band + sp.eye_array(n, k=n - 1) + sp.eye_array(n, k=1 - n)
    unsorted = band.copy()
    unsorted.indices[[20, 21]] = unsorted.indices[[21, 20]]
    lonely = sp.block_diag([np.ones((3, 3)), sp.eye_array(n - 3)])
    for matrix in (ring, unsorted, lonely, np.ones((n, n)), np.zeros((n, n))):
        rows = as_operator(sp.csr_array(matrix), Space(n), "")
        assert by_diagonals(rows, Space(n)) is rows


@pytest.mark.parametrize("memory", [None, 120 * 900 * 8])
def test_diagonals_change_no_bit_of_a_solve(monkeypatch, memory):
    problem, copies = quadratic(stencil(30, 30), np.arange(900.0)), Counter(by_diagonals)
    monkeypatch.setattr(workspace, "by_diagonals", copies)
    fast = problem.solve("csr", max_memory=memory)
    assert fast.success
    assert copies.calls
    monkeypatch.setattr(workspace, "by_diagonals", lambda operator, space: operator)
    assert_array_equal(problem.solve("csr", max_memory=memory).x, fast.x)


def test_smoothing_saves_products():
    problem = quadratic(chain(2000, 2.0001), np.random.default_rng(0).standard_normal(2000))
    smooth, plain = (
        problem.solve(preset=Parameters(smoothing=on), M=False, gtol=1e-6) for on in (True, False)
    )
    assert smooth.success
    assert smooth.nprod < 0.95 * plain.nprod


@pytest.mark.parametrize("variant", ["csr", "preconditioned"])
def test_memory_limit_changes_no_step(variant):
    problem, paths = double_well(300), []
    for memory in (None, 40 * 300 * 8):
        paths.append([])
        options = {"max_memory": memory, "preset": "paper", "maxiter": 6}
        problem.solve(variant, callback=paths[-1].append, **options)
    assert_allclose(*paths, atol=1e-6)


def test_definite_steps_past_the_limit_cost_no_extra_product():
    problem = quadratic(chain(400, 2.01), np.ones(400))
    plain = Parameters(smoothing=False)  # which needs the basis
    roomy, tight = (problem.solve("csr", max_memory=m, preset=plain) for m in (None, 20 * 400 * 8))
    assert tight.success
    assert 100 < tight.nprod <= roomy.nprod + 2


@pytest.mark.parametrize(("variant", "width"), [*((variant, 0) for variant in KRYLOV), ("csr", 4)])
@pytest.mark.parametrize("vectors", [0, 13, 30, 100])
def test_peak_memory(variant, width, vectors):
    n, offsets = 20_000, range(-width, width + 1)
    band = sp.diags_array([0.01] * len(offsets), offsets=offsets, shape=(n, n))
    problem = quadratic(sp.csr_array(band + sp.diags_array(np.geomspace(1, 1e3, n))), np.ones(n))
    problem.solve(variant, max_memory=0)  # compile
    problem.solve(variant, maxiter=9)
    keywords = problem.keywords(variant)
    tracemalloc.start()
    result = problem.solve(variant, max_memory=vectors * 8 * n, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert result.nprod + result.nit > 2 * vectors or vectors == 100  # more than a basis could hold
    assert peak <= (vectors + 20) * 8 * n


def test_a_rejected_step_reuses_the_basis():
    problem, seen = double_well(300), []
    problem.hess = hess = Counter(problem.hess)
    result = problem.solve(
        "csr",
        preset=Parameters(first_step=30, caution=None, forcing=None, safeguards=False),
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    rejected = [k for k in range(1, len(seen) - 1) if seen[k].fun == seen[k - 1].fun]
    assert rejected
    assert all(seen[k + 1].nprod - seen[k].nprod <= 1 for k in rejected)
    assert hess.calls == result.njev - 1  # each point that was left
