"""Preconditioners under `max_memory` and without a working PyAMG."""

import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from meshes import laplacian
from numpy.testing import assert_allclose, assert_array_equal
from problems import chain
from scipy.optimize import rosen, rosen_der
from scipy.sparse.linalg import spsolve

import an2cls
from an2cls._preconditioners import selector


def solve(matrix, **options):
    """Minimise the quadratic whose minimiser solves matrix @ x = 1."""
    x0 = np.zeros(matrix.shape[0])
    return an2cls.minimize(
        lambda x: x @ (matrix @ x) / 2 - x.sum(), x0, jac=lambda x: matrix @ x - 1, **options
    )


def assert_solved(result, matrix):
    assert result.success
    assert_allclose(result.x, spsolve(matrix, np.ones(matrix.shape[0])), rtol=1e-3)


def peak_bytes(call):
    call()  # imports and compiles
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("maxcor", [2000, 10**9])
def test_the_gram_matrix_of_many_pairs_is_within_the_limit(maxcor):
    def call():
        result = an2cls.minimize(rosen, np.zeros(3), jac=rosen_der, maxcor=maxcor, max_memory=2e6)
        assert_allclose(result.x, 1, atol=1e-3)

    assert peak_bytes(call) < 2e6


@pytest.mark.parametrize("hint", [{"block_size": 300}, {"near_null": np.eye(900, 40) + 1}])
def test_large_multigrid_blocks_are_within_the_limit(hint):
    pytest.importorskip("pyamg")
    matrix = laplacian(30)

    def call():
        result = solve(matrix, hess=matrix, M="amg", max_memory=1e6, maxiter=2, **hint)
        assert result.preconditioner == "jacobi"

    assert peak_bytes(call) < 2e6


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_pattern_beyond_the_limit_is_ignored_or_refused(form):
    matrix = laplacian(30)
    options = {"hess_sparsity": form(np.ones(matrix.shape, bool)), "max_memory": 1e6}
    assert peak_bytes(lambda: solve(matrix, maxiter=2, **options)) < 2e6
    result = solve(matrix, **options)
    assert_solved(result, matrix)
    assert "hess_sparsity was ignored" in result.message
    with pytest.raises(ValueError, match=r"hess_sparsity.*max_memory"):
        solve(matrix, M="ichol", **options)


@pytest.mark.parametrize("given", ["jac", "hess", "hessp", "hess_sparsity"])
def test_no_limit_is_as_a_large_one(given):
    matrix = laplacian(60)
    options = {
        "jac": {},
        "hess": {"hess": matrix, "step": "krylov"},
        "hessp": {"hessp": lambda x, v: matrix @ v},
        "hess_sparsity": {"hess_sparsity": matrix},
    }[given]
    result = solve(matrix, max_memory=np.inf, **options)
    assert_solved(result, matrix)
    assert_array_equal(result.x, solve(matrix, **options).x)


@pytest.mark.parametrize("name", ["ichol", "amg"])
def test_a_fallback_to_jacobi_is_reported(name):
    if name == "amg":
        pytest.importorskip("pyamg")
    matrix = laplacian(30)
    short, ample = (solve(matrix, hess=matrix, M=name, max_memory=size) for size in (3e4, 1e8))
    assert_solved(short, matrix)
    assert short.preconditioner == "jacobi" and "max_memory" in short.message
    assert ample.preconditioner == name and "max_memory" not in ample.message


@pytest.mark.parametrize("n", [400, 2500])
def test_multigrid_without_a_coarse_level_is_reported(n):
    pytest.importorskip("pyamg")
    matrix = sp.csr_array(sp.block_diag([chain(n // 10, 2.0), sp.eye_array(n - n // 10)]))
    found = set()
    for bytes_per_entry in [*range(34, 38), 50]:
        options = {"hess": matrix, "M": "amg", "max_memory": bytes_per_entry * matrix.nnz}
        result = solve(matrix, maxiter=1, **options)
        has_coarse_level = "preconditioner.levels.0.data" in result.state._entries
        assert (result.preconditioner == "amg") == has_coarse_level
        assert ("max_memory" in result.message) != has_coarse_level
        resumed = solve(matrix, maxiter=2, resume=result.state, **options)
        assert resumed.preconditioner == result.preconditioner
        found.add(result.preconditioner)
    assert found == {"jacobi", "gauss-seidel", "amg"}


@pytest.mark.parametrize("error", ["ImportError", "ValueError"])
def test_the_default_does_without_a_pyamg_that_cannot_be_imported(error, tmp_path, monkeypatch):
    (tmp_path / "pyamg.py").write_text(f"raise {error}('binary incompatibility')")
    monkeypatch.syspath_prepend(tmp_path)
    for module in [name for name in sys.modules if name.partition(".")[0] == "pyamg"]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setattr(
        selector, "_can_import_pyamg", selector._can_import_pyamg.__wrapped__
    )  # no cache
    matrix = laplacian(200)
    result = solve(matrix, hess=matrix, step="krylov")
    assert_solved(result, matrix)
    assert result.preconditioner in {"ichol", "factor"}
