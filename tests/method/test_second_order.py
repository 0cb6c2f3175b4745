"""Saddles: the default probe, and the certificate."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import Problem, chain, double_well, quadratic, rosenbrock, separable, symmetric

from an2cls import Status

ASKED = [{}, {"second_order": True}, {"second_order": True, "preset": "paper"}]


def saddle(x0):
    return Problem(
        lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 4,
        lambda x: np.array([2 * x[0], x[1] ** 3 - 2 * x[1]]),
        lambda x: np.diag([2, 3 * x[1] ** 2 - 2]),
        x0,
    )


hills = separable(np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x), [0, 0])


@pytest.mark.parametrize("options", ASKED)
@pytest.mark.parametrize(
    ("problem", "least", "curvature"),
    [(hills, -2, 1), (saddle([0, 0]), -1, 2), (saddle([1, 0]), -1, 2)],
)
def test_leaves_a_saddle(variant, options, problem, least, curvature):
    result = problem.solve(variant, **options)
    assert result.success
    assert result.fun == pytest.approx(least)
    assert result.min_curvature == (pytest.approx(curvature, abs=1e-4) if options else None)
    assert ("certified" in result.message) == bool(options)


@pytest.mark.parametrize("options", [{"second_order": False}, {"preset": "paper"}])
def test_no_probe(variant, options):
    result = hills.solve(variant, **options)
    assert (result.success, result.nhev, result.fun) == (True, 0, 2)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_probe_looks_longer_from_a_stationary_start(variant, scale):
    d = np.linspace(0.1, 100, 400)
    d[17] = -0.1
    problem = separable(
        lambda x: scale * (d * x * x / 2 + x**4 / 4),
        lambda x: scale * (d * x + x**3),
        lambda x: scale * (d + 3 * x * x),
        np.zeros(400),
    )
    assert problem.solve(variant, gtol=1e-8 * scale).fun == pytest.approx(-0.0025 * scale)


def test_min_curvature_is_the_smallest_eigenvalue(variant):
    problem = double_well(400)
    result = problem.solve(variant, second_order=True, hess_tol=1e-6)
    expected = np.linalg.eigvalsh(problem.hess(result.x).toarray())[0]
    assert result.min_curvature == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("lowest", "status"), [(-0.012, 1), (-0.008, 0)])
def test_hess_tol_is_sharp(variant, seed, lowest, status):
    rng = np.random.default_rng(seed)
    hessian = symmetric(rng, np.r_[lowest, rng.uniform(0, 10, 29)])
    blocks = [sp.csr_array(hessian), sp.eye_array(270)]
    problem = quadratic(sp.block_diag(blocks, "csr"), np.zeros(300))
    result = problem.solve(variant, second_order=True, hess_tol=0.01, maxiter=0, rng=seed)
    assert result.status == status
    assert result.min_curvature < (-0.01 if status else -0.007)


def test_not_certified_when_the_budget_ends():
    problem = quadratic(chain(3000, 2.0), np.zeros(3000))
    result = problem.solve(second_order=True, hess_tol=1e-9, max_memory=0)
    assert (result.success, result.status) == (False, Status.NOT_CERTIFIED)
    assert "not certified" in result.message
    assert problem.solve(second_order=True, hess_tol=0.1, max_memory=0).success


def test_curvature_that_f_does_not_have(variant):
    problem = quadratic(np.eye(2), np.zeros(2))
    problem.hess = lambda x: -np.eye(2)
    assert problem.solve(variant, second_order=True).status == Status.NOT_CERTIFIED
    assert_array_equal(problem.solve(variant).x, 0)


def test_any_curvature_may_be_allowed(variant):
    assert hills.solve(variant, second_order=True, hess_tol=np.inf).success


def test_seed():
    ends = [tuple(hills.solve(rng=seed).x) for seed in (None, None, *range(1, 12))]
    assert ends[0] == ends[1]
    assert len(set(ends)) > 2


def test_probe_is_short():
    probed, plain = (rosenbrock(50).solve(second_order=s) for s in (None, False))
    assert probed.nprod <= 1.25 * plain.nprod
