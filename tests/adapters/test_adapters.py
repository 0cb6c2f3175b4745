"""`from_jax` and `from_torch`, with the real libraries, against derivatives worked by hand."""

import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from problems import banana
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import an2cls

X, V = np.random.default_rng(0).uniform(-1, 1, (2, 4))


def test_derivatives_survive_shared_buffers(library):
    problem, x = library.adapt(banana), np.empty(4)
    assert set(problem) == {"fun", "jac", "hessp"}
    for point in (X, 2 * X, X):
        x[:] = point
        assert_allclose(problem["fun"](x), rosen(point), rtol=1e-14)
        for _ in range(2):
            g, w = problem["jac"](x), problem["hessp"](x, V)
            assert_allclose(g, rosen_der(point), rtol=1e-13)
            assert_allclose(w, rosen_hess_prod(point, V), rtol=1e-13)
            g[:] = w[:] = np.nan
    x[:] = 3 * X  # with no call of fun in between
    assert_allclose(problem["hessp"](x, V), rosen_hess_prod(3 * X, V), rtol=1e-13)
    x[:] = 0
    assert_allclose(problem["hessp"](3 * X, V), rosen_hess_prod(3 * X, V), rtol=1e-13)


def test_one_line(library):
    problem, x0 = library.adapt(banana), [-1, 2]
    for result in (
        an2cls.minimize(x0=x0, **problem),
        scipy.optimize.minimize(x0=x0, method=an2cls.minimize, **problem),
        scipy.optimize.minimize(x0=x0, method="trust-ncg", tol=1e-8, **problem),
    ):
        assert result.success
        assert_allclose(result.x, 1, atol=1e-5)


def test_shape_and_args(library):
    def f(x, data, kind, options):
        assert x.shape == (2, 2)
        assert kind == "cosh"
        return library.xp.cosh(x - options.factor * library.xp.asarray(data["target"])).sum()

    problem, target = library.adapt(f), X.reshape(2, 2).copy()
    args = {"target": target}, "cosh", SimpleNamespace(factor=2)
    result = an2cls.minimize(x0=np.zeros((2, 2)), args=args, **problem)
    assert_allclose(result.x, 2 * target, atol=1e-6)
    problem["hessp"](result.x, np.ones((2, 2)), *args)
    target += 1  # the next solve starts where the adapter last linearised
    problem["fun"](result.x, *args)
    assert_allclose(problem["hessp"](result.x, np.ones((2, 2)), *args), np.cosh(2), rtol=1e-5)
    assert_allclose(an2cls.minimize(x0=result.x, args=args, **problem).x, 2 * target, atol=1e-6)


def test_other_args_at_the_same_point(library):
    problem = library.adapt(lambda x, c: c * banana(x))
    for c in (1, 2.5):
        assert_allclose(problem["hessp"](X, V, c), c * rosen_hess_prod(X, V))


@pytest.mark.parametrize(("f", "slope"), [(lambda x: 3 * x.sum(), 3), (lambda x: 2, 0)])
def test_linear_and_constant(library, f, slope):
    problem = library.adapt(f)
    assert problem["fun"](X) == pytest.approx(f(X))
    assert_array_equal(problem["jac"](X), np.full(4, float(slope)), strict=True)
    assert_array_equal(problem["hessp"](X, V), np.zeros(4), strict=True)


def types(problem):
    return {problem["fun"](X).dtype, problem["jac"](X).dtype, problem["hessp"](X, V).dtype}


def test_the_coarsest_step_sets_the_precision(library):
    adapt, cast = library.adapt, library.cast
    assert types(adapt(lambda x: banana(cast(x, "float32")) + x @ x)) == {np.dtype("float32")}
    weights = library.xp.asarray(V.astype("float32"))  # data lose nothing by promotion
    assert types(adapt(lambda x: banana(x * weights))) == {np.dtype("float64")}
    with pytest.raises(TypeError, match="half precision"):
        adapt(lambda x: banana(cast(x, "bfloat16")))["fun"](X)


def test_bad_input(library):
    with pytest.raises(TypeError, match="f must be a function"):
        library.adapt(3)
    with pytest.raises(TypeError, match="check must be True or False"):
        library.adapt(banana, check="no")
    with pytest.raises(ValueError, match=r"scalar, not shape \(4,\)"):
        library.adapt(lambda x: x**2)["fun"](X)
    with pytest.raises(TypeError, match="real scalar"):
        library.adapt(lambda x: 1j * x.sum())["fun"](X)
    with pytest.raises(ValueError, match="v has shape"):
        library.adapt(banana)["hessp"](X, V[:2])


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_missing_extra(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"pip install {name}"):
        getattr(an2cls, f"from_{name}")(banana)


def test_jax_without_x64(jax):
    with jax.enable_x64(False):
        problem = an2cls.from_jax(banana)
        assert types(problem) == {np.dtype("float32")}
        assert an2cls.check_derivatives(x0=X, **problem)
        assert_allclose(an2cls.minimize(x0=[-1.2, 1], gtol=1e-3, **problem).x, 1, atol=1e-2)
        assert not jax.config.jax_enable_x64


def test_jax_compiles_once_and_linearises_once_a_point(jax, caplog):
    runs = []

    def f(x, scale):
        jax.debug.callback(lambda: runs.append(1))
        return scale[0] * banana(x)

    problem = an2cls.from_jax(f)
    with jax.log_compiles():
        an2cls.minimize(x0=X, args=(np.ones(1),), maxiter=1, **problem)
        assert "Compiling" in caplog.text
        caplog.clear()
        runs.clear()
        result = an2cls.minimize(x0=2 * X, args=(np.full(1, 2.0),), **problem)
    jax.effects_barrier()
    assert result.success
    assert "Compiling" not in caplog.text
    assert result.nfev < len(runs) <= result.nfev + result.njev < result.nfev + result.nhev


def test_torch_runs_once_a_point(torch):
    runs = []
    problem = an2cls.from_torch(lambda x: runs.append(1) or banana(x))
    problem["jac"](V), problem["hessp"](V, V)  # the first calls test the derivatives
    runs.clear()
    for x in (X, 2 * X):  # an iterate, then a trial point that is rejected
        problem["fun"](x)
        problem["jac"](x)
        assert_allclose(problem["hessp"](X, V), rosen_hess_prod(X, V))
    assert len(runs) == 2


@pytest.mark.parametrize("mode", ["no_grad", "inference_mode"])
def test_torch_where_autograd_is_off(torch, mode):
    with getattr(torch, mode)():
        assert_allclose(an2cls.minimize(x0=[0, 0], **an2cls.from_torch(banana)).x, 1, atol=1e-5)


def test_torch_float32_model(torch):
    a, b = np.split(np.random.default_rng(1).standard_normal((20, 5)), [4], axis=1)
    model = torch.nn.Linear(4, 20)
    model.load_state_dict({"weight": torch.tensor(a), "bias": torch.tensor(-b[:, 0])})
    problem = an2cls.from_torch(lambda x: model(x).square().mean())
    assert types(problem) == {np.dtype("float32")}
    result = an2cls.minimize(x0=X, gtol=1e-5, **problem)
    assert result.success
    assert_allclose(result.x, np.linalg.lstsq(a, b[:, 0])[0], atol=1e-4)
    assert model.weight.grad is None


def test_torch_broken_graph(torch):
    weight = torch.ones(1, requires_grad=True)
    for f in (lambda x: banana(x).item(), lambda x: weight * banana(x.detach())):
        with pytest.raises(ValueError, match="autograd sees no link"):
            an2cls.minimize(x0=X, **an2cls.from_torch(f))


def test_a_problem_pickles_after_use(library):
    problem = library.adapt(banana)
    problem["hessp"](X, V)
    result = an2cls.minimize(x0=[-1, 2], **pickle.loads(pickle.dumps(problem)))
    assert result.nhev > 0
    assert_allclose(result.x, 1, atol=1e-5)
