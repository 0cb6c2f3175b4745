"""The preconditioners that are built from the Hessian's entries."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import chain, double_well, symmetric

from an2cls._linalg.operators import as_operator
from an2cls._linalg.space import Space
from an2cls._preconditioners.amg import Multigrid
from an2cls._preconditioners.base import Hints
from an2cls._preconditioners.ichol import IncompleteCholesky
from an2cls._preconditioners.jacobi import Jacobi
from an2cls._problem.calls import Functions
from an2cls._problem.problem import Problem

CLASSES = {"jacobi": Jacobi, "ichol": IncompleteCholesky, "amg": Multigrid}


@pytest.fixture(params=CLASSES)
def name(request):
    if request.param == "amg":
        pytest.importorskip("pyamg")
    return request.param


costly = pytest.mark.parametrize("name", ["ichol", "amg"], indirect=True)


class Driver:
    """Calls a preconditioner as the solver does."""

    def __init__(self, name, n, max_memory=1e9, **hints):
        self.problem = Problem(Functions(sum), (n,), Space(n))
        self.preconditioner = CLASSES[name](self.problem, max_memory, Hints(**hints))

    def at(self, matrix, products=0):
        self.problem.budget.charge(products)
        return self.preconditioner.at(None, as_operator(matrix, self.problem.space, "hess"))


def entries(operator, n):
    return np.array([operator.apply(e).copy() for e in np.eye(n)])


def built(name, matrix, **options):
    n = matrix.shape[0]
    return entries(Driver(name, n, **options).at(matrix), n)


def spectrum(inverse, matrix):
    root = np.linalg.cholesky(inverse)
    return np.linalg.eigvalsh(root.T @ (matrix @ root))


def grid(side, shift=0.0):
    return sp.kronsum(chain(side, 2.0), chain(side, 2.0 + shift), format="csr")


def arrow(n, hub):
    matrix = chain(n).tolil()
    matrix[hub, :] = matrix[:, [hub]] = 1 / n
    matrix[hub, hub] = 4
    return sp.csr_array(matrix)


def pinned(matrix, active):
    """Keep only the diagonal of the active rows and columns, and explicit zeros."""
    matrix = matrix.copy()
    rows, columns = matrix.tocoo().coords
    matrix.data[(active[rows] | active[columns]) & (rows != columns)] = 0
    return matrix


def awkward():
    rng, laplacian = np.random.default_rng(0), grid(14)
    scales = sp.diags_array(10 ** rng.uniform(-8, 8, 196))
    scattered = sp.random_array((196, 196), density=0.02, rng=rng, data_sampler=rng.standard_normal)
    floating = laplacian - sp.diags_array(laplacian.sum(axis=1))
    return {
        "slightly indefinite": grid(14, -0.2),
        "indefinite": grid(14, -3.0),
        "negative": -laplacian,
        "zero diagonal": grid(14, -4.0),
        "zero": sp.csr_array((60, 60)),
        "singular": floating,
        "singular blocks": sp.block_diag([sp.csr_array([[1.0, -1], [-1, 1]])] * 50),
        "empty rows": sp.block_diag([chain(50), sp.csr_array((50, 50))]),
        "scaled": scales @ laplacian @ scales,
        "scaled indefinite": scales @ grid(14, -1.0) @ scales,
        "scattered": scattered + scattered.T,
        "dense": symmetric(rng, np.linspace(-1, 1, 60)),
        "one": np.array([[-2.0]]),
    }


AWKWARD = awkward()


@pytest.mark.parametrize("case", AWKWARD)
def test_symmetric_positive_definite(name, case):
    inverse = built(name, AWKWARD[case])
    assert (inverse.diagonal() > 0).all()
    root = np.sqrt(inverse.diagonal())
    unit = inverse / np.outer(root, root)
    assert_allclose(unit, unit.T, atol=1e-9)
    assert np.linalg.eigvalsh(unit)[0] > 1e-14


@pytest.mark.parametrize("case", ["slightly indefinite", "zero diagonal", "empty rows", "scaled"])
@pytest.mark.parametrize("factor", [2.0**-400, 2.0**400])
def test_scales_with_the_hessian(name, case, factor):
    matrix = AWKWARD[case]
    assert_allclose(factor * built(name, factor * matrix), built(name, matrix), rtol=1e-9)


@costly
@pytest.mark.parametrize("shift", [-0.01, -0.3, -1.5, -4.0])
def test_no_growth_along_an_indefinite_chain(name, shift):
    matrix = chain(400, 2 + shift)
    assert abs(spectrum(built(name, matrix), matrix)).max() < 100


def test_jacobi_is_plain_without_diagonal_dominance():
    scales = sp.diags_array(np.logspace(-6, 6, 64))
    matrix = scales @ grid(8) @ grid(8) @ scales
    operator = Driver("jacobi", 64).at(matrix)
    assert operator.csr
    assert_allclose(operator.matrix.toarray(), np.diag(1 / matrix.diagonal()), rtol=1e-15)


@pytest.mark.parametrize(
    "matrix",
    [grid(9), arrow(150, 70), chain(30, 2.0) @ chain(30, 2.0), sp.csr_array(np.eye(20) + 1)],
    ids=["grid", "arrow", "beam", "dense"],
)
def test_ichol_matches_the_hessian_on_its_pattern(matrix):
    product = np.linalg.inv(built("ichol", matrix))
    dense = matrix.toarray()
    assert_allclose(product[dense != 0], dense[dense != 0], rtol=1e-7)
    assert_allclose(np.tril(np.linalg.cholesky(product))[dense == 0], 0, atol=1e-8)


@costly
def test_improves_a_biharmonic_matrix(name):
    matrix = grid(20) @ grid(20)
    values = spectrum(built(name, matrix), matrix)
    assert values[-1] / values[0] < np.linalg.cond(matrix.toarray()) / 20


@pytest.mark.parametrize("name", ["amg"], indirect=True)
@pytest.mark.parametrize("matrix", [grid(12), grid(25), pinned(grid(25), np.arange(625) % 50 < 9)])
def test_multigrid_is_close_to_the_inverse(name, matrix):
    values = spectrum(built(name, matrix), matrix)
    assert 0.6 < values[0] <= values[-1] < 1 + 1e-6  # the levels are stored in float32


def test_untidy_matrix_is_read_and_left_alone(name):
    tidy = grid(9)
    order = np.concatenate([np.arange(*tidy.indptr[i : i + 2])[::-1] for i in range(81)])
    data = np.outer(tidy.data[order], [9.0, -8.0]).ravel()
    parts = data, tidy.indices[order].repeat(2).astype(np.int64), 2 * tidy.indptr.astype(np.int64)
    untidy = sp.csr_array(parts, shape=tidy.shape, copy=True)
    operator = Driver(name, 81).at(untidy)
    for now, before in zip((untidy.data, untidy.indices, untidy.indptr), parts, strict=True):
        assert_array_equal(now, before)
    untidy.data[:], untidy.indices[:] = np.nan, 0
    assert_array_equal(entries(operator, 81), built(name, tidy))
    assert_array_equal(entries(operator, 81), built(name, tidy.toarray()))


@costly
def test_diagonal_when_memory_is_short(name):
    assert_allclose(built(name, grid(9), max_memory=100), np.eye(81) / 4)


@costly
def test_constant_hessian_is_built_once(name):
    driver = Driver(name, 400)
    first = driver.at(grid(20))
    assert all(driver.at(grid(20), products) is first for products in (1, 10, 10_000, 10_000))


@costly
def test_drift_rebuilds_once_products_are_wasted(name):
    driver = Driver(name, 400)
    first = driver.at(grid(20))
    assert driver.at(grid(20, 0.1), products=2) is first
    later = driver.at(grid(20, 0.1), products=500)
    assert_allclose(entries(later, 400), built(name, grid(20, 0.1)), atol=2e-3)
    assert abs(entries(later, 400) - built(name, grid(20))).max() > 0.01


@pytest.mark.parametrize("name", ["amg"], indirect=True)
def test_new_active_set_rebuilds_before_it_costs(name):
    driver = Driver(name, 10_000)
    first = driver.at(grid(100))
    assert driver.at(pinned(grid(100), np.arange(10_000) < 3000), products=4) is not first


def test_restore_goes_on_bit_for_bit(name):
    matrices = [grid(12, 0.04 * k - 0.2) for k in range(16)]
    driver, v, saved, expected = Driver(name, 144), np.cos(np.arange(144.0)), [], []
    for k, matrix in enumerate(matrices):
        saved.append((driver.problem.budget.nprod, driver.preconditioner.memory()))
        expected.append(driver.at(matrix, 5 + k).apply(v).copy())
    assert 1 < len({w.tobytes() for w in expected}) < 16 + (name == "jacobi")
    for start, (nprod, memory) in enumerate(saved):
        driver = Driver(name, 144)
        driver.problem.budget.charge(nprod)
        driver.preconditioner.restore(memory)
        for k in range(start, 16):
            assert_array_equal(driver.at(matrices[k], 5 + k).apply(v), expected[k])


def test_solves_without_the_global_random_state(name):
    problem, state = double_well(500), np.random.get_state
    before = state()
    first, second = (problem.solve("csr", M=name) for _ in range(2))
    assert first.success
    assert_allclose(first.x, problem.solve("csr").x, atol=1e-5)
    assert_array_equal(first.x, second.x)
    np.testing.assert_equal(state(), before)


def test_needs_entries(name):
    with pytest.raises(ValueError, match=f'M="{name}".*"lbfgs"'):
        double_well(10).solve("products", M=name)


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    with pytest.raises(ImportError, match="pip install pyamg"):
        double_well(10).solve("csr", M="amg")
