"""The sparse products, slabs and sweeps of multigrid, against dense algebra and across threads."""

import numpy as np
import pytest
import scipy.sparse as sp
from meshes import laplacian, membrane, truss
from numpy.testing import assert_allclose, assert_array_equal
from problems import chain, quadratic
from scipy.sparse.linalg import LinearOperator, cg

from an2cls._linalg import space as _space
from an2cls._linalg.space import Space
from an2cls._preconditioners import matrices
from an2cls._preconditioners.matrices import private_copy
from an2cls._preconditioners.multigrid import products, slabs
from an2cls._preconditioners.multigrid.level import Smoother, Transfer, v_cycle

SPACE = Space(1)


@pytest.fixture
def small_tasks(monkeypatch):
    """Split small matrices as large ones are."""
    monkeypatch.setattr(matrices, "MIN_THREAD_ENTRIES", 50)
    monkeypatch.setattr(slabs, "MIN_THREAD_ENTRIES", 50)
    monkeypatch.setattr(products, "CHUNK_ENTRIES", 50)


def random_blocks(rng, rows, columns, block, density=0.2):
    pattern = np.kron(rng.random((rows, columns)) < density, np.ones(block))
    return sp.bsr_array(pattern * rng.standard_normal(pattern.shape), blocksize=block)


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("density", [0.02, 0.6])  # with empty rows; and beyond the first room
def test_galerkin_product(small_tasks, width, density):
    rng = np.random.default_rng(0)
    matrix = random_blocks(rng, 60, 60, (1, 1), density).tocsr()
    p = random_blocks(rng, 60, 9, (1, width), 0.1)
    restrictor = products.transposed(SPACE, p)
    assert_array_equal(restrictor.toarray(), p.toarray().T)
    coarse = products.product(SPACE, restrictor, matrix, p)
    assert_allclose(coarse.toarray(), p.toarray().T @ matrix.toarray() @ p.toarray(), atol=1e-13)
    assert products.product(SPACE, restrictor, matrix, p, max_entries=coarse.nnz) is not None
    assert products.product(SPACE, restrictor, matrix, p, max_entries=coarse.nnz - 1) is None


def test_blocks_are_split_into_rows():
    blocks = random_blocks(np.random.default_rng(0), 7, 5, (2, 3), 0.4)
    rows = products.with_row_blocks(blocks)
    assert rows.blocksize == (1, 3)
    assert_array_equal(rows.toarray(), blocks.toarray())


@pytest.mark.parametrize(("rows", "columns", "count"), [(4, 200, 16), (10, 20, 8), (10, 9, 4)])
def test_slabs_of_one_parity_share_no_column(small_tasks, rows, columns, count):
    matrix = sp.kronsum(chain(rows, 2.0), chain(columns, 2.0), format="csr")
    found = slabs.slabs_of(matrix)
    assert len(found) == count
    assert [i for lo, hi in found for i in range(lo, hi)] == list(range(rows * columns))
    for group in (found[::2], found[1::2]):
        used = np.concatenate([np.unique(matrix[lo:hi].indices) for lo, hi in group])
        assert np.unique(used).size == used.size


def test_a_matrix_without_a_band_is_one_slab(small_tasks):
    ring = chain(400).tolil()
    ring[0, -1] = ring[-1, 0] = -1
    assert slabs.slabs_of(sp.csr_array(ring)) == [(0, 400)]


def test_the_cycle_is_symmetric_gauss_seidel_in_the_order_of_the_slabs(small_tasks):
    rng, n = np.random.default_rng(0), 300
    units = sp.diags_array(10 ** rng.uniform(-30, 30, n))  # their squares are beyond float32
    plain = sp.kronsum(chain(6, 2.0), chain(50, 2.0), format="csr")
    matrix = private_copy(units @ plain @ units)
    smoother = Smoother(SPACE, matrix, matrix.diagonal())
    sums = sp.csr_array(np.kron(np.eye(n // 5), np.ones(5)))
    transfer = Transfer(SPACE, sums @ sp.diags_array(smoother.scale), smoother.scale, np.ones(60))
    cycle = v_cycle(smoother.sweeps, transfer, np.copy, n)
    found = np.array([cycle(e) for e in np.eye(n)])

    bounds = slabs.slabs_of(smoother.matrix)
    assert len(bounds) == 16
    order = [i for lo, hi in bounds[::2] + bounds[1::2] for i in range(lo, hi)]
    a, r = plain.toarray()[np.ix_(order, order)] / 4, sums.toarray()[:, order]
    sweep = np.linalg.inv(np.tril(a))
    restricted_residual = r @ (np.eye(n) - a @ sweep)
    expected = sweep.T @ sweep + restricted_residual.T @ restricted_residual
    assert_allclose(found[np.ix_(order, order)], expected, atol=1e-6)
    assert_allclose(found, found.T, atol=1e-14)


@pytest.mark.parametrize("is_scalar", [True, False])
def test_thread_count_changes_no_bit(small_tasks, monkeypatch, is_scalar):
    pytest.importorskip("pyamg")
    beam = truss(121, 8)[0]
    problem = membrane(laplacian(50)) if is_scalar else quadratic(beam, np.ones(beam.shape[0]))
    results = []
    for threads in (2, 3, 5):
        monkeypatch.setattr(_space, "_threads", lambda size, threads=threads: threads)
        results.append(problem.solve("csr", M="amg"))
    monkeypatch.setattr(_space, "_threads", lambda size: 1)
    results.append(problem.solve("csr", M="amg"))
    assert all(result.success and result.preconditioner == "amg" for result in results)
    assert len({result.x.tobytes() for result in results}) == 1


def test_single_precision_suffices_at_a_condition_number_of_1e10():
    pytest.importorskip("pyamg")
    from an2cls._preconditioners.multigrid.hierarchy import build_hierarchy

    n = 150_000
    matrix = private_copy(chain(n, 2.0))
    cycle = build_hierarchy(SPACE, matrix, matrix.diagonal(), 1, 1e9, np.ones((n, 1))).cycle
    solution = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))  # the lowest mode
    M = LinearOperator(matrix.shape, cycle, dtype=float)
    x = cg(matrix, matrix @ solution, rtol=1e-4, M=M, maxiter=15)[0]
    assert_allclose(x, solution, atol=1e-6)
