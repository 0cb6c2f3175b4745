"""Which step is chosen, and what an exact one costs."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Counter, chain, double_well, quadratic, rosenbrock

from an2cls import Parameters, Status
from an2cls._linalg.cholesky import choice as _cholesky
from an2cls._steps import pencils
from an2cls.kernels import tridiagonal


def grid(side, dimensions):
    matrix = chain(side, 2.0)
    for _ in range(dimensions - 1):
        matrix = sp.kronsum(matrix, chain(side, 2.0), format="csr")
    return matrix


def solve(hessian, **options):
    problem = quadratic(hessian, np.ones(hessian.shape[0]))
    result = problem.solve(hess=hessian, hessp=None, **options)
    assert_allclose(result.x, 1, atol=1e-3)
    return result


@pytest.mark.parametrize(
    ("hessian", "options", "chosen"),
    [
        (chain(30).toarray(), {}, "exact"),
        (chain(2500).toarray(), {}, "krylov"),
        (chain(50_000), {}, "exact"),
        (grid(20, 2), {}, "exact"),
        (grid(150, 2) + sp.eye_array(150**2), {}, "krylov"),
        (grid(60, 2) @ grid(60, 2), {"gtol": 1e-9, "M": False}, "exact"),  # as Lanczos is slow
        (grid(30, 3), {}, "krylov"),
        (grid(20, 2), {"max_memory": 2e4}, "krylov"),
        (chain(30), {"M": np.eye(30)}, "krylov"),
        (sp.linalg.aslinearoperator(chain(30)), {}, "krylov"),
    ],
)
def test_auto(hessian, options, chosen):
    assert solve(hessian, **options).step == chosen


@pytest.mark.parametrize(
    ("hessian", "options", "named"),
    [
        (grid(40, 2), {"max_memory": 1e5}, "max_memory"),
        (chain(200).toarray(), {"max_memory": 1e5}, "max_memory"),
        (sp.linalg.aslinearoperator(chain(30)), {}, "hess"),
        (chain(30), {"M": sp.linalg.aslinearoperator(chain(30))}, "M"),
        (chain(30), {"M": "lbfgs"}, "M"),
    ],
)
def test_refusal(hessian, options, named):
    with pytest.raises(ValueError, match=f"step='exact' needs .*{named}"):
        solve(hessian, step="exact", **options)


@pytest.mark.parametrize("variant", ["dense", "sparse"])
@pytest.mark.parametrize("last", [-1.0, 0.0, np.nan])
def test_bad_preconditioner(variant, last):
    result = double_well(40).solve(variant, M=sp.diags_array(np.r_[np.ones(39), last]))
    assert result.status == Status.BAD_PRECONDITIONER


@pytest.mark.parametrize("variant", ["dense", "sparse"])
@pytest.mark.parametrize("inverse", [None, chain(60), chain(60).toarray(), "jacobi"])
def test_nonconvex(variant, inverse):
    problem = double_well(60)
    result = problem.solve(variant, M=inverse)
    assert (result.success, result.step) == (True, "exact")
    assert (
        problem.solve(variant, M=inverse, gtol=1e-8).nprod == 0
    )  # only the default test takes any
    assert np.linalg.eigvalsh(problem.hess(result.x).toarray())[0] > 0


def test_analysis_is_kept_while_the_pattern_holds(monkeypatch):
    monkeypatch.setattr(_cholesky, "analyse", analyse := Counter(_cholesky.analyse))
    assert double_well(300).solve("sparse").nit > 3
    assert analyse.calls == 1


def test_pattern_may_change():
    problem = rosenbrock(40)
    problem.x0 = np.zeros(40)  # where the Hessian is diagonal
    assert_allclose(problem.solve("sparse").x, 1, atol=1e-6)


def test_eigenvalues_only_when_indefinite_and_once_a_point(monkeypatch):
    seen, lowest = [], pencils.DensePencil.lowest

    def spy(self, *arguments):
        seen.append(self)
        assert np.linalg.eigvalsh(self._matrix)[0] < 0
        return lowest(self, *arguments)

    monkeypatch.setattr(pencils.DensePencil, "lowest", spy)
    result = double_well(60).solve("dense", preset=Parameters(first_step=30, caution=None))
    assert result.njev < result.nfev  # some steps were cut down
    assert 0 < len(seen) == len(set(seen))


def failing(routine):
    return lambda *a, **k: (*(np.nan * np.asarray(v) for v in routine(*a, **k)[:-1]), 1)


def test_a_failed_eigensolver_is_noticed(monkeypatch):
    problem, lapack = double_well(20), pencils.lapack
    expected = problem.solve("dense", second_order=True)
    monkeypatch.setattr(lapack, "dsyevr", failing(lapack.dsyevr))
    result = problem.solve("dense", second_order=True)
    assert (result.success, result.min_curvature) == (True, pytest.approx(expected.min_curvature))
    monkeypatch.setattr(lapack, "dsyev", failing(lapack.dsyev))
    assert problem.solve("dense", second_order=True).status == Status.BAD_HESSIAN
    monkeypatch.setattr(tridiagonal, "ql", lambda *arrays: False)
    assert problem.solve("sparse", second_order=True).status == Status.BAD_HESSIAN
    assert problem.solve("lbfgs").success
