"""The comparison by which every test of a derivative decides."""

import numpy as np
import pytest

import an2cls
from an2cls._problem.comparison import Comparison, central_difference

STEPS = np.geomspace(1e-3, 1e-5, 3)


def compare(f, claim):
    def difference(h):
        return central_difference(f(h), f(0.0), f(-h), h, 1e-15)

    return Comparison(difference, claim, 1e-3, STEPS, STEPS[0], abs)


def test_a_right_claim_takes_one_step():
    comparison = compare(np.exp, 1.0)
    assert comparison.matches
    assert len(comparison.differences) == 1


def test_a_wrong_claim_is_refuted():
    assert compare(np.exp, 1.5).proven_error() == pytest.approx(0.5)


@pytest.mark.parametrize(
    "f",
    [abs, np.sign, lambda t: t + 1e-2 * np.sin(1e9 * t), lambda t: np.inf if t else 0.0],
    ids=["kink", "jump", "noise", "infinite"],
)
def test_differences_that_do_not_converge_decide_nothing(f):
    with np.errstate(invalid="ignore"):
        comparison = compare(f, 1.0)
    assert not comparison.matches
    assert not comparison.proven_error()


@pytest.mark.parametrize("seed", range(25))
def test_a_run_does_not_take_a_kink_for_a_wrong_gradient(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 10)
    x0, A, b = rng.normal(size=n), rng.normal(size=(2 * n, n)), rng.normal(size=2 * n)
    result = an2cls.minimize(
        lambda x: abs(A @ x - b).sum(), x0, jac=lambda x: A.T @ np.sign(A @ x - b), maxiter=400
    )
    assert result.status != an2cls.Status.BAD_GRADIENT
