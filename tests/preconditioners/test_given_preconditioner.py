"""The user's own M."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Counter, double_well, quadratic, rosenbrock

from an2cls import Status

WRAPS = [np.asarray, sp.csr_array, sp.linalg.aslinearoperator]


@pytest.mark.parametrize("wrap", WRAPS)
@pytest.mark.parametrize(
    "matrix",
    [np.diag([1.0, -1]), -np.eye(2), np.diag([1.0, 0]), np.ones((2, 2)), np.full((2, 2), np.nan)],
)
def test_bad_preconditioner_is_blamed(wrap, matrix):
    result = rosenbrock().solve(M=wrap(matrix))
    assert result.status == Status.BAD_PRECONDITIONER
    assert " M " in result.message


@pytest.mark.parametrize("wrap", WRAPS[1:])
def test_exact_inverse_takes_one_product_a_step(wrap):
    d = np.geomspace(1, 1e8, 10_000)
    problem = quadratic(sp.diags_array(d), np.ones(d.size))
    result = problem.solve(M=wrap(sp.diags_array(1 / d)), second_order=False)
    assert result.success
    assert result.nprod <= result.nit < 12


def test_function_is_called_once_per_accepted_point():
    problem = rosenbrock(4)
    problem.hess = Counter(problem.hess)
    inverse = Counter(lambda x: np.diag(1 / (1 + x * x)))
    result = problem.solve("csr", M=inverse)
    assert result.success
    assert problem.hess.calls <= inverse.calls <= result.njev < result.nfev


def test_scale_of_the_preconditioner_does_not_matter():
    problem = double_well(50)
    one, other = (problem.solve(M=c * np.eye(50), maxiter=5) for c in (1.0, 2.0**-40))
    assert_allclose(one.x, other.x, atol=1e-10)
