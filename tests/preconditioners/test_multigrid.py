"""Multigrid with several unknowns a node."""

import numpy as np
import pytest
import scipy.sparse as sp
from meshes import laplacian, truss
from numpy.testing import assert_allclose, assert_array_equal
from problems import quadratic
from scipy.sparse.linalg import LinearOperator, cg, spsolve

from an2cls._linalg.operators import as_operator
from an2cls._linalg.space import Space
from an2cls._preconditioners.amg import Multigrid
from an2cls._preconditioners.base import Hints
from an2cls._preconditioners.matrices import private_copy
from an2cls._preconditioners.multigrid.level import definite_inverse
from an2cls._preconditioners.multigrid.modes import lowest_modes
from an2cls._preconditioners.multigrid.nodes import nodes_of
from an2cls._problem.calls import Functions
from an2cls._problem.problem import Problem

pytest.importorskip("pyamg")

BEAM, POINTS = truss(121, 20)
N = BEAM.shape[0]
PLANAR = np.arange(N).reshape(-1, 2).T.ravel()
ROLLERS = np.flatnonzero(np.arange(N) % 40 != 1)  # one edge can only slide
RIGID = np.c_[np.tile(np.eye(2), (N // 2, 1)), (POINTS[:, ::-1] * [1, -1]).ravel()]


def multigrid(n, **hints):
    return Multigrid(Problem(Functions(sum), (n,), Space(n)), 1e9, Hints(**hints))


def steps(matrix, **hints):
    """Those of SciPy's CG."""
    n, seen = matrix.shape[0], []
    apply = multigrid(n, **hints).at(None, as_operator(matrix, Space(n), "hess")).apply
    M = LinearOperator(matrix.shape, apply, dtype=float)
    assert cg(matrix, np.ones(n), rtol=1e-6, M=M, callback=seen.append)[1] == 0
    return len(seen)


@pytest.mark.parametrize(
    ("matrix", "size"),
    [
        (BEAM, 2),
        (truss(12, 6, 6)[0], 3),
        (laplacian(30), 1),
        (laplacian(30) @ laplacian(30), 1),
        (sp.kron(laplacian(20), sp.eye_array(3), format="csr"), 1),  # three scalar fields
        (sp.eye_array(60, format="csr"), 1),
    ],
)
def test_finds_the_block_size(matrix, size):
    assert nodes_of(private_copy(matrix)) == (size, None)


@pytest.mark.parametrize("order", [PLANAR, ROLLERS], ids=["planar", "rollers"])
def test_finds_the_components_in_other_orders(order):
    matrix = BEAM[order][:, order]
    size, place = nodes_of(private_copy(matrix))
    assert size == 2
    assert np.unique(place).size == order.size
    assert np.mean(place % 2 == order % 2) > 0.98
    assert steps(matrix) < 1.5 * steps(BEAM)


def test_unaided_is_nearly_as_good_as_with_rigid_motions():
    told = steps(BEAM, block_size=2, near_null=RIGID)
    assert steps(BEAM) < 1.6 * told
    assert steps(BEAM, block_size=1) > 3 * told
    assert steps(BEAM, near_null=RIGID[:, :2]) > 1.6 * told


def test_soft_modes_are_eigenvectors():
    matrix = private_copy(truss(12, 4)[0])
    diagonal, inverse = matrix.diagonal(), np.linalg.inv(matrix.toarray())
    start = np.random.default_rng(0).standard_normal((3, diagonal.size))
    modes = lowest_modes(Space(diagonal.size), matrix, diagonal, inverse.dot, start, 12)
    values = np.linalg.eigvalsh(matrix.toarray() / np.sqrt(np.outer(diagonal, diagonal)))
    assert_allclose([v @ (matrix @ v) / (v @ (diagonal * v)) for v in modes], values[:3], 1e-6)


@pytest.mark.parametrize("hub", [0, 1800])
def test_a_dense_row_costs_little(hub):
    matrix = laplacian(60).tolil()
    matrix[hub, :] = matrix[:, [hub]] = 1e-4
    matrix[hub, hub] = 4
    assert steps(sp.csr_array(matrix)) <= steps(laplacian(60)) + 4


def test_the_units_of_the_unknowns_hardly_matter():
    scales = sp.diags_array(10 ** np.random.default_rng(0).uniform(-2, 2, 3600))
    assert steps(sp.csr_array(scales @ laplacian(60) @ scales)) < 2 * steps(laplacian(60))


def test_the_coarsening_is_kept_until_the_couplings_change():
    amg, wide = multigrid(N), sp.diags_array(np.tile([1.0, 0.0], N // 2))
    made = []
    for matrix in (BEAM, 3 * BEAM + 0.01 * sp.eye_array(N), BEAM + 5 * wide @ BEAM @ wide):
        amg.build(private_copy(matrix), matrix.diagonal())
        made.append(amg.memory()["levels.0.data"])
    assert made[0] is made[1] is not made[2]


@pytest.mark.parametrize("order", [np.arange(N), ROLLERS], ids=["whole", "rollers"])
def test_restore_gives_the_same_cycle(order):
    n, matrix = order.size, BEAM[order][:, order]
    first, second, hessian = multigrid(n), multigrid(n), as_operator(matrix, Space(n), "hess")
    expected = first.at(None, hessian).apply(np.ones(n))
    second.restore(first.memory())
    assert_array_equal(second.at(None, hessian).apply(np.ones(n)), expected)


def test_the_hints_reach_a_solve_and_are_left_alone():
    solution, given = spsolve(BEAM.tocsc(), np.ones(N)), RIGID.copy()
    problem = quadratic(BEAM, solution)
    result = problem.solve("csr", M="amg", block_size=2, near_null=given)
    assert_allclose(result.x, solution, atol=1e-6 * abs(solution).max())
    assert result.nprod < problem.solve("csr", M="amg", block_size=1).nprod / 2
    assert_array_equal(given, RIGID)


@pytest.mark.parametrize(
    "wrong",
    [
        {"block_size": 7},
        {"block_size": 0},
        {"near_null": np.ones((5, 2))},
        {"near_null": np.full(N, np.nan)},
        {"hess_sparsity": np.eye(3)},
    ],
)
def test_a_wrong_hint_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        quadratic(BEAM, np.ones(N)).solve("csr", M="amg", **wrong)


def test_an_indefinite_coarsest_level_favours_its_lowest_mode():
    stiffness = laplacian(6)
    values, modes = np.linalg.eigh(stiffness.toarray())
    resonant = sp.csr_array(stiffness - (values[3] + 1e-6) * sp.eye_array(36))
    gains = [mode @ definite_inverse(resonant.toarray())(mode) for mode in modes.T]
    assert_allclose(gains, 1 / (values + values[3] - 2 * values[0]), rtol=1e-4)
