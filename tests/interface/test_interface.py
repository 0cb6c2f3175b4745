"""The call itself: spellings of the arguments, callbacks, counters and refusals."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import KRYLOV, Counter, Problem, chain, quadratic, rosenbrock, separable

import an2cls
from an2cls import Parameters, Status


def test_as_a_scipy_method(variant):
    problem = rosenbrock()
    options = problem.keywords(variant)
    named = {key: options.pop(key) for key in ("jac", "hess", "hessp") if key in options}
    result = scipy.optimize.minimize(
        problem.fun, problem.x0, method=an2cls.minimize, tol=1e-11, options=options, **named
    )
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert_array_equal(result.x, problem.solve(variant, gtol=1e-11).x)
    assert np.linalg.norm(problem.jac(result.x)) <= 1e-11


@pytest.mark.parametrize("args", [(3.0,), 3.0])
def test_args(args):
    def fun(x, centre):
        return np.sum((x - centre) ** 2), 2 * (x - centre)

    for second in [{"hessp": lambda x, v, c: 2 * v}, {"hess": lambda x, c: 2 * np.eye(2)}]:
        assert_allclose(an2cls.minimize(fun, [0, 0], args, jac=True, **second).x, 3, atol=1e-6)


FORMS = {
    "array": lambda h: h.toarray(),
    "list": lambda h: h.toarray().tolist(),
    "matrix": lambda h: h.toarray().view(np.matrix),
    "integers": lambda h: h.toarray().astype(int),
    "sparse integers": lambda h: h.astype(int),
    "csr_matrix": sp.csr_matrix,
    "operator": sp.linalg.aslinearoperator,
    **{f: lambda h, f=f: h.asformat(f) for f in ["csr", "csc", "coo", "dia", "lil", "dok", "bsr"]},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("step", ["auto", "krylov"])
def test_hessian_forms(form, constant, step):
    problem, hessian = quadratic(chain(20), np.arange(20.0)), FORMS[form](chain(20))
    hess = hessian if constant else lambda x: hessian
    result = an2cls.minimize(problem.fun, problem.x0, jac=problem.jac, hess=hess, step=step)
    assert_allclose(result.x, np.arange(20), atol=1e-6)


@pytest.mark.parametrize("variant", [*KRYLOV, "sparse"])
def test_large_sparse_hessian_is_not_made_dense(variant):
    result = quadratic(chain(100_000), np.ones(100_000)).solve(variant, max_memory=1e8)
    assert_allclose(result.x, 1, atol=1e-6)


def read_only(x):
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "x0",
    [
        [0.5, 2.0],
        0.5,
        np.arange(3),
        np.ones(3, np.float32),
        read_only(np.ones(3)),
        np.arange(8.0)[::-2],
        np.arange(12.0).reshape(3, 4).T,
    ],
)
def test_types_of_x0(variant, x0):
    target, before = np.arange(np.size(x0)).reshape(np.shape(x0)) / 7, np.copy(x0)

    def slope(x):
        assert x.shape == np.shape(x0)
        return np.sinh(x - target)

    problem = separable(None, slope, lambda x: np.cosh(x - target), x0)
    problem.fun = lambda x: np.array([np.cosh(x - target).sum()])
    result = problem.solve(variant)
    assert result.x.shape == result.jac.shape == np.shape(x0)
    assert_allclose(result.x, target, atol=2e-6)
    assert_array_equal(x0, before)


def test_shared_arrays(variant):
    clean, buffer = rosenbrock(5), np.empty(5)

    def spoiling(function):
        def spoiler(*arrays):
            value = function(*arrays)
            if np.shape(value) == (5,):
                buffer[:], value = value, buffer
            for array in arrays:
                array[:] = np.nan
            return value

        return spoiler

    expected, kept = [], []
    clean.solve(variant, callback=lambda x: expected.append(x.copy()))
    keywords = {k: spoiling(v) if callable(v) else v for k, v in clean.keywords(variant).items()}
    an2cls.minimize(spoiling(clean.fun), clean.x0, callback=kept.append, **keywords)
    assert_array_equal(kept, expected)
    assert_array_equal(clean.x0, rosenbrock(5).x0)


def test_products_that_return_their_argument():
    same = sp.linalg.LinearOperator((3, 3), lambda v: v)
    result = quadratic(np.eye(3), np.arange(3.0)).solve(hessp=lambda x, v: v, M=same)
    assert_allclose(result.x, np.arange(3), atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"maxiter": 3}, {"maxfev": 4}, {"gtol": 0}])
def test_counters(variant, options):
    base = rosenbrock(4)
    problem = Problem(Counter(base.fun), Counter(base.jac), Counter(base.hess), base.x0)
    result = problem.solve(variant, **options)
    calls = problem.fun.calls, problem.jac.calls, problem.hess.calls
    assert (result.nfev, result.njev, result.nhev) == calls
    assert result.fun == base.fun(result.x)
    assert_array_equal(result.jac, base.jac(result.x))


@pytest.mark.parametrize("rich", [False, True])
def test_callback_stops(variant, rich):
    seen = []

    def plain(xk):
        seen.append(xk)
        if len(seen) == 11:
            raise StopIteration

    callback = (lambda intermediate_result: plain(intermediate_result.x)) if rich else plain
    result = rosenbrock().solve(variant, callback=callback)
    assert (result.status, result.success, result.nit) == (99, False, 11)
    assert_array_equal(result.x, seen[-1])


def test_a_failed_run_returns_its_best_point(variant):
    values = []
    problem = rosenbrock()
    problem.solve(variant, callback=lambda x: values.append(problem.fun(x)))
    for limit in range(1, len(values)):
        result = problem.solve(variant, maxiter=limit)
        assert result.status == Status.MAX_ITERATIONS
        assert result.fun == min(values[:limit])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("x0", [1j, 0]),
        ("x0", []),
        ("x0", [np.nan, 0]),
        ("x0", "ab"),
        ("fun", 3),
        ("fun", lambda x: x),
        ("fun", lambda x: None),
        ("fun", lambda x: 1j),
        ("jac", "exact"),
        ("jac", lambda x: np.ones(3)),
        ("hessp", 1.0),
        ("hessp", lambda x, v: np.ones(3)),
        ("hess", lambda x: np.eye(3)),
        ("hess", lambda x: 1j * sp.eye_array(2)),
        ("M", np.eye(3)),
        ("M", lambda x: np.eye(3)),
        ("M", "magic"),
        ("callback", 1),
        ("constraints", {"type": "eq", "fun": sum}),
        ("constraints", [scipy.optimize.LinearConstraint([1, 1], 0, 1)]),
        ("bounds", [(0, 1)] * 3),
        ("gtol", -1),
        ("gtol", np.nan),
        ("maxiter", "many"),
        ("max_memory", -1),
        ("step", "fast"),
        ("preset", "best"),
    ],
)
def test_bad_argument_is_named(name, value):
    problem = rosenbrock()
    call = {"fun": problem.fun, "x0": problem.x0, **problem.keywords("products"), name: value}
    with pytest.raises((TypeError, ValueError), match=rf"\b{name}\b"):
        an2cls.minimize(**call)


@pytest.mark.parametrize(
    ("name", "value"), [("theta", 0.8), ("gamma_2", 1), ("eta_1", 0.99), ("kappa_c", None)]
)
def test_bad_constant_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        dataclasses.replace(Parameters.paper(), **{name: value})
