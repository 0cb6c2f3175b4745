"""What the users of other packages rely on when L-BFGS-B gives way to an2cls."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import rosenbrock
from scipy.optimize import minimize, nnls
from scipy.special import log_softmax

import an2cls
from an2cls import Status


def least_squares(A, b):
    return lambda w: (((A @ w - b) ** 2).sum() / 2, A.T @ (A @ w - b))


@pytest.mark.parametrize("options", [{"gtol": 1e-8}, {}], ids=len)
@pytest.mark.parametrize("seed", range(25))
def test_a_wide_fit_from_zero_has_least_norm(seed, options):
    rng = np.random.default_rng(seed)
    rows = rng.integers(3, 20)
    A, b = rng.normal(size=(rows, 3 * rows)), rng.normal(size=rows)
    result = an2cls.minimize(least_squares(A, b), np.zeros(3 * rows), jac=True, **options)
    assert result.success
    assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_identity_for_m_keeps_the_least_norm_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(10, 30)) * np.geomspace(1, 100, 30), rng.normal(size=10)
    result = an2cls.minimize(
        least_squares(A, b), np.zeros(30), jac=True, gtol=1e-8, M=sp.eye_array(30)
    )
    assert result.success
    assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_balanced_classes_are_not_taken_for_odd_units(seed):
    """The gradient for each intercept is then zero, but for rounding."""
    rng, labels = np.random.default_rng(seed), np.eye(3).repeat(50, axis=0)
    X = np.column_stack(
        [labels @ rng.normal(size=(3, 4)) + rng.normal(size=(150, 4)), np.ones(150)]
    )

    def loss(w):
        logs = log_softmax(X @ w.reshape(5, 3), axis=1)
        g = (X.T @ (np.exp(logs) - labels)).ravel() + w
        return (w @ w / 2 - (labels * logs).sum()) / 150, g / 150

    peer, ours = (
        minimize(loss, np.zeros(15), jac=True, method=method, options={"gtol": 1e-5, "ftol": 0})
        for method in ("L-BFGS-B", an2cls.minimize)
    )
    assert ours.success
    assert ours.nfev < 2 * peer.nfev
    assert abs(ours.x.reshape(5, 3).sum(axis=1)).max() < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_a_sharp_penalty_is_not_taken_for_noise(seed):
    rng, sharpness = np.random.default_rng(seed), 10.0 ** (3 + seed % 4)
    X = np.linalg.qr(rng.normal(size=(100, 8)))[0]
    y = X @ (target := rng.normal(size=8) / 5)

    def loss(w):
        f, g = least_squares(X, y)(w)
        penalty = np.logaddexp(sharpness * w, -sharpness * w).sum() / sharpness
        return f + 0.1 * penalty, g + 0.1 * np.tanh(sharpness * w)

    result = an2cls.minimize(loss, np.full(8, 0.1), jac=True, ftol=1e-10, maxiter=200)
    assert result.success
    thresholded = np.sign(target) * np.maximum(abs(target) - 0.1, 0)
    assert_allclose(result.x, thresholded, atol=5 / sharpness + 1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_multiple_of_the_gradient_still_leads_downhill(seed):
    """scikit-learn's MLPRegressor averages f over its outputs, but sums the gradient."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(60, 40)) * rng.uniform(0.2, 2, 40)
    loss, factor = least_squares(A, A @ rng.normal(size=40)), rng.uniform(5, 20)
    result = an2cls.minimize(
        lambda w: loss(w)[0], np.zeros(40), jac=lambda w: factor * loss(w)[1], gtol=1e-4
    )
    assert result.status == Status.BAD_GRADIENT
    assert result.fun < 1e-9


def test_a_run_with_a_wrong_gradient_can_go_on_with_the_right_one():
    problem = rosenbrock(4)
    wrong = problem.solve(hessp=None, jac=lambda x: 10 * problem.jac(x))
    assert wrong.status == Status.BAD_GRADIENT
    assert problem.solve(hessp=None, resume=wrong.state).success


@pytest.mark.parametrize("seed", range(20))
def test_a_tol_below_rounding_succeeds_at_the_minimum(seed):
    """scikit-learn's Ridge passes such a tol on. An explicit gtol keeps its meaning."""
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(60, 20)), rng.normal(size=60)
    given = {"jac": True, "bounds": [(0, None)] * 20}
    result = an2cls.minimize(least_squares(A, b), np.zeros(20), tol=1e-20, **given)
    assert result.success
    assert_allclose(result.x, nnls(A, b)[0], atol=1e-9)
    strict = an2cls.minimize(least_squares(A, b), np.zeros(20), gtol=1e-20, **given)
    assert strict.status == Status.STALLED


def end_of_a_run_in_a_subspace(seed, largest_n, **options):
    """The start is on the stable manifold of a rotated saddle, so no symmetry shows."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, largest_n + 1)
    Q, curvatures = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(1, 9, n)
    curvatures[0] = -1

    def loss(x):
        z = x @ Q
        return z @ (curvatures * z) / 2 + z[0] ** 4 / 4, Q @ (curvatures * z) + Q[:, 0] * z[0] ** 3

    result = an2cls.minimize(loss, Q[:, 1:] @ rng.normal(size=n - 1), jac=True, **options)
    return result.fun


@pytest.mark.parametrize(("largest_n", "options"), [(10, {"gtol": 1e-6}), (30, {})])
def test_a_run_that_keeps_to_a_subspace_is_probed_for_a_saddle(largest_n, options):
    """The probe is made to miss one saddle in a hundred."""
    ends = [end_of_a_run_in_a_subspace(seed, largest_n, **options) for seed in range(100)]
    assert np.isclose(ends, -0.25).sum() >= 97


@pytest.mark.parametrize("seed", range(20))
def test_the_plateau_of_a_clipped_loss_is_left(seed):
    """scikit-learn's MLPClassifier clips the probabilities in f, but not in the gradient."""
    rng = np.random.default_rng(seed)
    centre = rng.normal(size=5)

    def loss(x):
        return min((x - centre) @ (x - centre), 30.0) + 1e-9 * x @ x, 2 * (x - centre) + 2e-9 * x

    result = an2cls.minimize(loss, centre + rng.uniform(5, 50, 5), jac=True)
    assert result.success
    assert_allclose(result.x, centre, atol=1e-6)
