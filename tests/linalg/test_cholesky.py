"""The sparse factorisations, against dense linear algebra."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from an2cls._linalg.cholesky.band import Banded
from an2cls._linalg.cholesky.choice import analyse
from an2cls._linalg.cholesky.cholmod import Cholmod
from an2cls._linalg.cholesky.sparse import Sparse
from an2cls._linalg.cholesky.symbolic import symbolic


def grid(side, dimensions):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(reduce(sp.kronsum, [line] * dimensions))


def symmetric(half):
    return sp.csr_array(half + half.T)


def random_graph(n, degree, seed=0):
    return symmetric(sp.random_array((n, n), density=min(1, degree / n), rng=seed))


def band(n, width):
    diagonals = [np.cos(np.arange(n - k) + k) for k in range(width + 1)]
    return symmetric(sp.diags_array(diagonals, offsets=range(width + 1)))


def arrow(n):
    spokes = sp.coo_array((np.cos(np.arange(n)), (np.zeros(n, int), np.arange(n))), (n, n))
    return symmetric(spokes + sp.eye_array(n))


def untidy(n):
    """Unsorted, repeated, 64-bit and read-only, with zeros that have no mirror image."""
    rng, a = np.random.default_rng(1), random_graph(n, 2).tocoo()
    rows = np.r_[a.row, a.row, rng.integers(n, size=n)]
    columns = np.r_[a.col, a.col, rng.integers(n, size=n)]
    data = np.r_[a.data / 4, 3 * a.data / 4, np.zeros(n)]
    order = np.lexsort([rng.random(len(rows)), rows])
    indptr = np.searchsorted(rows[order], np.arange(n + 1))
    matrix = sp.csr_array((data[order], columns[order], indptr), (n, n))
    for array in matrix.data, matrix.indices, matrix.indptr:
        array.flags.writeable = False
    return matrix


MATRICES = {
    "scalar": sp.csr_array([[-2.0]]),
    "zero": sp.csr_array((4, 4)),
    "diagonal": band(9, 0),
    "tridiagonal": band(50, 1),
    "narrow": band(60, 5),
    "wide": band(90, 40),
    "full": band(30, 29),
    "arrow": arrow(150),
    "blocks": sp.csr_array(sp.block_diag([sp.csr_array(band(k, k - 1)) for k in range(1, 9)])),
    "grid": grid(7, 3),
    "empty rows": random_graph(80, 0.4),
    "heavy fill": random_graph(300, 4),
    "untidy": untidy(70),
}


def pattern_of(matrix):
    return symbolic(matrix.indptr, matrix.indices, np.inf, np.inf)


@pytest.fixture(params=["chosen", "banded", "sparse", "cholmod"])
def build(request):
    def banded(matrix):
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        width = int((matrix.indices - rows).max(initial=0))
        return Banded(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), width)

    if request.param == "cholmod":
        pytest.importorskip("cvxopt")
    return {
        "chosen": lambda matrix: analyse(matrix, np.inf),
        "banded": banded,
        "sparse": lambda matrix: Sparse(pattern_of(matrix)),
        "cholmod": lambda matrix: Cholmod(pattern_of(matrix)),
    }[request.param]


def check(factor, matrix, scale=1.0):
    dense = scale * matrix.toarray()
    data = matrix.data if scale == 1 else scale * matrix.data
    lowest, b = np.linalg.eigvalsh(dense)[0], np.sin(np.arange(1.0, len(dense) + 1))
    b.flags.writeable = False
    assert not factor.factor(data, -lowest - 1e-6)
    assert factor.factor(data, -lowest + 1e-6)
    assert factor.factor(data, 0.5 - lowest)
    x = factor.solve(b)
    factor.solve(2 * b)  # must leave x alone
    expected = np.linalg.solve(dense + (0.5 - lowest) * np.eye(len(b)), b)
    np.testing.assert_allclose(x, expected, atol=1e-10)
    return x


@pytest.mark.parametrize("name", MATRICES)
def test_definiteness_and_solution_whatever_came_before(build, name):
    matrix = MATRICES[name]
    factor = build(matrix)
    first = check(factor, matrix)
    check(factor, matrix, -3.0)
    np.testing.assert_array_equal(check(factor, matrix), first)


def test_random_patterns():
    rng = np.random.default_rng(0)
    for seed in range(100):
        matrix = random_graph(int(rng.integers(1, 120)), rng.uniform(0, 4), seed)
        check(Sparse(pattern_of(matrix)), matrix)


@pytest.mark.parametrize("name", ["narrow", "wide", "heavy fill"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
def test_a_huge_or_missing_value_is_not_definite(build, name, value):
    matrix = MATRICES[name]
    factor, data = build(matrix), matrix.data.copy()
    data[matrix.indptr[-9] :] = data[matrix.indices >= matrix.shape[0] - 8] = value
    assert not factor.factor(data, 100.0)
    check(factor, matrix)


def test_a_singular_matrix_is_not_definite(build):
    matrix = sp.csr_array(np.ones((2, 2)))
    assert not build(matrix).factor(matrix.data, 0.0)


@pytest.mark.parametrize("matrix", [grid(60, 2), grid(12, 3), random_graph(800, 2), arrow(900)])
def test_fill_is_near_that_of_superlu_minimum_degree(matrix):
    n = matrix.shape[0]
    lu = splu((matrix + 100 * sp.eye_array(n)).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    assert pattern_of(matrix).counts.sum() + n <= 1.15 * lu.L.nnz


def test_choice_of_backend(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxopt", None)
    assert analyse(band(500, 3), np.inf).name == "banded"
    assert analyse(arrow(500), np.inf).name == "sparse"
    assert analyse(grid(20, 3), np.inf).name == "sparse"


def test_cholmod_takes_heavy_factors_only(monkeypatch):
    cholmod = pytest.importorskip("cvxopt.cholmod")
    matrix, b = grid(20, 3), np.ones(8000)
    factor = analyse(matrix, np.inf)
    assert factor.name == "cholmod"
    assert factor.factor(matrix.data, 0.0)
    np.testing.assert_allclose(matrix @ factor.solve(b), b)
    assert analyse(grid(20, 2), np.inf).name == "sparse"
    monkeypatch.setitem(cholmod.options, "supernodal", 0)
    assert analyse(matrix, np.inf).name == "sparse"


@pytest.mark.parametrize("matrix", [band(500, 3), arrow(500), grid(12, 3)])
def test_limits(matrix):
    factor = analyse(matrix, np.inf)
    assert analyse(matrix, factor.nbytes, factor.flops).name == factor.name
    smaller = analyse(matrix, factor.nbytes - 1)
    assert smaller is None or smaller.nbytes < factor.nbytes
    assert analyse(matrix, factor.nbytes / 10) is None
    assert analyse(matrix, np.inf, factor.flops / 2) is None


def test_threads_agree(build):
    matrix = MATRICES["heavy fill"]
    with ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(lambda _: check(build(matrix), matrix), range(6)))
    np.testing.assert_allclose(solutions, [solutions[0]] * 6, atol=1e-13)
