"""The options that users bring with them from Newton-CG and the trust methods."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import double_well, quadratic, rosenbrock
from scipy.optimize import OptimizeWarning


def lengths(result):
    return np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1)


def test_return_all():
    problem, seen = rosenbrock(), []
    result = problem.solve(return_all=True, callback=seen.append)
    assert_array_equal(result.allvecs, [problem.x0, *seen])


def test_initial_trust_radius(variant):
    far = quadratic(np.eye(2), np.full(2, 1e4))
    first = lengths(far.solve(variant, initial_trust_radius=37.0, return_all=True))[0]
    assert first == pytest.approx(37, rel=0.02)


def test_max_trust_radius(variant):
    result = double_well(30).solve(variant, max_trust_radius=0.05, return_all=True)
    assert result.success
    assert 0.04 < lengths(result).max() <= 0.05


def test_eta():
    strict, lax = (rosenbrock().solve(preset="paper", eta=eta, history=True) for eta in (0.24, 0))
    assert min(it.rho for it in strict.history if it.accepted) >= 0.24
    assert min(it.rho for it in lax.history if it.accepted) < 0.24


def test_inexact():
    tight, loose = (double_well(300).solve(inexact=flag, maxiter=1) for flag in (False, True))
    assert tight.nprod > 2 * loose.nprod


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("xtol", "set gtol"),
        ("c1", "no line search"),
        ("max_iter", "mean 'maxiter'"),
        ("zzz", "zzz"),
    ],
)
def test_warnings(name, hint):
    with pytest.warns(OptimizeWarning, match=hint) as caught:
        assert rosenbrock().solve(**{name: 1}).success
    assert "an2cls/_" not in caught[0].filename


@pytest.mark.parametrize(
    "name", ["eta", "max_trust_radius", "initial_trust_radius", "resume", "rng"]
)
def test_bad_values(name):
    with pytest.raises((TypeError, ValueError), match=name):
        rosenbrock().solve(**{name: -1.0})
