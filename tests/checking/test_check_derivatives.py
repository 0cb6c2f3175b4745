"""`check_derivatives` passes what is right, and names what is wrong."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import Problem, quadratic, rosenbrock, separable
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from an2cls import check_derivatives

X = np.random.default_rng(0).uniform(0.5, 1.5, 6) * [1, -1, 1, 1, -1, 1]


def in_units(units, dtype=float, scale=1.0, offset=0.0):
    """Rosenbrock's function of x / units, computed in `dtype`."""
    units = np.broadcast_to(units, X.shape).astype(dtype)
    base = rosenbrock(X.size, scale, offset)
    return Problem(
        lambda x: dtype(base.fun(x.astype(dtype) / units)),
        lambda x: base.jac(x.astype(dtype) / units) / units,
        lambda x: base.hess(x.astype(dtype) / units) / np.outer(units, units),
        X * units,
    )


def check(problem, **changes):
    return check_derivatives(**{**vars(problem), **changes})


CURVED = {
    "plain": in_units(1),
    "float32": in_units(1, np.float32),
    "huge f": in_units(1, scale=1e200),
    "tiny f": in_units(1, scale=1e-200),
    "offset f": in_units(1, offset=1e9),
    "mixed units": in_units(np.logspace(-9, 9, 6)),
    "far away": Problem(
        *(lambda x, f=f: f(x - 1e6) for f in (rosen, rosen_der, rosen_hess)), X + 1e6
    ),
    "quadratic": quadratic(rosen_hess(X), np.zeros(6), X),
}
AWKWARD = {
    "solution": dataclasses.replace(rosenbrock(), x0=np.ones(2)),
    "linear": separable(lambda x: 3 * x, lambda x: 3 + 0 * x, lambda x: 0 * x, X),
    "constant": separable(lambda x: 1 + 0 * x, lambda x: 0 * x, lambda x: 0 * x, X),
    "cubic": separable(lambda x: x**3, lambda x: 3 * x**2, lambda x: 6 * x, np.zeros(3)),
    "near NaN": separable(np.log, lambda x: 1 / x, lambda x: -1 / x**2, [1e-20, 1.0]),
    "raises": Problem(lambda x: math.log(x), lambda x: 1 / x, lambda x: -1 / x**2, 1e-20),
    "ripples": separable(
        lambda x: x**2 + 1e-6 * np.sin(1e6 * x),
        lambda x: 2 * x + np.cos(1e6 * x),
        lambda x: 2 - 1e6 * np.sin(1e6 * x),
        X,
    ),
    "cancellation": dataclasses.replace(in_units(1), fun=lambda x: (rosen(x) + 1e12) - 1e12),
    "hidden float32": dataclasses.replace(in_units(1), fun=lambda x: float(rosen(np.float32(x)))),
}


@pytest.mark.parametrize("name", [*CURVED, *AWKWARD])
def test_no_false_alarm(name):
    for seed in range(10):
        report = check((CURVED | AWKWARD)[name], rng=seed)
        assert report, str(report)
        assert report.passed == ("gradient", "hessian", "hessian_symmetry")


def one_entry(a):
    a = a.copy()
    a[(2,) * a.ndim] *= 2
    return a


@pytest.mark.parametrize("name", CURVED)
@pytest.mark.parametrize("spoil", [one_entry, np.negative, lambda a: 2 * a, np.zeros_like])
def test_the_fault_is_named(name, spoil):
    problem = CURVED[name]
    jac, hess = (lambda x: spoil(problem.jac(x))), (lambda x: spoil(problem.hess(x)))
    for seed in range(3):
        assert check(problem, jac=jac, rng=seed).failed == ("gradient",)
        assert check(problem, hess=hess, rng=seed).failed == ("hessian",)
    assert check(problem, jac=jac, hess=hess).failed == ("gradient", "hessian")


@pytest.mark.parametrize("name", CURVED)
def test_triangle(name):
    report = check(CURVED[name], hess=lambda x: np.triu(CURVED[name].hess(x)))
    assert report.failed == ("hessian", "hessian_symmetry")


def test_a_small_entry_beside_a_large_one():
    problem = quadratic(np.diag([1e9, 1.0]), np.zeros(2), np.ones(2))
    assert check(problem, jac=lambda x: [1e9, 1.5] * x).failed == ("gradient",)
    assert check(problem, hess=np.diag([1e9, 1.5])).failed == ("hessian",)


@pytest.mark.parametrize("n", [6, 100_000])
def test_few_calls_find_one_entry_at_any_size(n):
    calls, x0 = [], np.resize(X, n)

    def fun(x):
        calls.append(1)
        return rosen(x)

    def hessp(x, v):
        return one_entry(rosen_hess_prod(x, v))

    assert check_derivatives(fun, x0, jac=rosen_der, hessp=rosen_hess_prod)
    assert len(calls) <= 13
    assert check_derivatives(rosen, x0, jac=lambda x: one_entry(rosen_der(x))).failed
    assert "hessian" in check_derivatives(rosen, x0, jac=rosen_der, hessp=hessp).failed


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sp.coo_matrix, aslinearoperator])
def test_forms_of_hess_and_M(form):
    h, m = rosen_hess(X), np.eye(6) + 0.1
    for spell in (form, lambda a: lambda x: form(a)):
        assert len(check(in_units(1), hess=spell(h), M=spell(m)).passed) == 5
        report = check(in_units(1), hess=spell(2 * h), M=spell(np.triu(m)))
        assert report.failed == ("hessian", "M_symmetry")
        assert check(in_units(1), M=spell(-m)).failed == ("M_positivity",)


def test_shape_args_pairs_and_shared_buffers():
    x0, out = X.reshape(2, 3).copy(), np.empty((2, 3))

    def fun(x, c):
        np.exp(c * x, out=out)
        x[:] = np.nan
        return out.sum() / c, out

    def hessp(x, v, c):
        v *= c * np.exp(c * x)
        x[:] = np.nan
        return v

    assert check_derivatives(fun, x0, 3.0, jac=True, hessp=hessp, M="lbfgs")
    assert_array_equal(x0.ravel(), X)


def test_nan():
    problem = in_units(1)
    assert "gradient" in check(problem, fun=lambda x: np.nan).undecided
    assert check(problem, jac=lambda x: x * np.nan).failed == ("gradient",)
    assert check(problem, hess=np.full((6, 6), np.inf)).failed == ("hessian",)
    assert check(problem, M=np.full((6, 6), np.nan)).failed == ("M_symmetry", "M_positivity")
    report = check(problem, fun=lambda x: rosen(x) if (x == X).all() else np.nan)
    assert not report
    assert (report.failed, report.undecided) == ((), ("gradient",))


def test_a_kink_is_not_a_fault():
    hinge = separable(
        lambda x: x.clip(0) ** 2, lambda x: 2 * x.clip(0), lambda x: 2 * (x >= 0), [0]
    )
    assert check(hinge).failed == ()
    assert check(hinge).undecided == ("hessian",)


def test_report():
    report = check(in_units(1), hess=2 * rosen_hess(X))
    assert not report
    assert report.gradient_error < 1e-6
    assert report.hessian_error == pytest.approx(0.5)
    assert str(report).startswith("gradient: ok")
    assert "\nhessian: WRONG" in str(report)
    assert report == check(in_units(1), hess=2 * rosen_hess(X))
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.failed = ()
    assert math.isnan(check(in_units(1), hess=None).hessian_error)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fun", 1),
        ("fun", lambda x: x),
        ("x0", [np.nan]),
        ("jac", None),
        ("jac", True),
        ("jac", lambda x: x[1:]),
        ("hess", "2-point"),
        ("hess", np.eye(2)),
        ("hessp", 1),
        ("M", np.eye(2)),
        ("rng", "seed"),
    ],
)
def test_bad_input(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        check(in_units(1), **{"hess": None, name: value})
