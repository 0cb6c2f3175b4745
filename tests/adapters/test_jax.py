"""JAX functions as people write them."""

import dataclasses
import pickle
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess_prod

import an2cls

X, V = np.random.default_rng(0).uniform(-1, 1, (2, 3))
SETTINGS = {"centre": 1.0}


def solve(f, x0, **options):
    result = an2cls.minimize(x0=x0, **an2cls.from_jax(f), **options)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("jit", [True, False])
def test_backed_by_numpy(jax, jit):
    def outside(function, like, x):
        shape = jax.ShapeDtypeStruct(np.shape(like), float)
        bits = jax.ShapeDtypeStruct((*shape.shape, 8), np.uint8)  # other threads may lack x64

        def call(given):
            answer = np.array(function(np.array(given).view(float)[..., 0]))
            return answer[..., None].view(np.uint8)

        if not jit:
            return function(np.asarray(x))
        cast = jax.lax.bitcast_convert_type
        return cast(jax.pure_callback(call, bits, cast(x, np.uint8)), float)

    f = jax.custom_vjp(lambda x: outside(rosen, 0.0, x))
    f.defvjp(lambda x: (f(x), x), lambda x, g: (g * outside(rosen_der, X, x),))
    result = solve(f, X)
    assert_allclose(result.x, 1, atol=1e-5)
    assert result.nhev == 0
    assert_allclose(an2cls.from_jax(f)["hessp"](X, V), rosen_hess_prod(X, V), rtol=1e-7)


@pytest.mark.parametrize("hides", [True, False])
@pytest.mark.parametrize("rule", ["custom_vjp", "custom_jvp"])
def test_custom_rules(jax, rule, hides):
    jnp, keep = jax.numpy, jax.lax.stop_gradient if hides else lambda x: x
    cos = getattr(jax, rule)(lambda x: jnp.cos(x))
    if rule == "custom_vjp":
        cos.defvjp(lambda x: (cos(x), x), lambda x, g: (-g * jnp.sin(keep(x)),))
    else:
        cos.defjvps(lambda t, _, x: -t * jnp.sin(keep(x)))
    result = solve(lambda x: cos(x).sum() + 0.1 * x @ x, np.zeros(2), second_order=True)
    root = scipy.optimize.brentq(lambda t: 0.2 * t - np.sin(t), 1, 3)
    assert_allclose(abs(result.x), root, rtol=1e-5)
    assert (result.nhev == 0) == hides


def test_odeint_with_a_loose_tolerance(jax):
    odeint, t = pytest.importorskip("jax.experimental.ode").odeint, np.linspace(0, 2, 5)

    def misfit(k):
        u = odeint(lambda u, t, k: -k[0] * u, 1.0, t, k, rtol=1e-4, atol=1e-4)
        return ((u - np.exp(-0.7 * t)) ** 2).sum()

    assert_allclose(solve(misfit, [0.2]).x, 0.7, atol=1e-3)


def test_while_loop_has_forward_mode_only(jax):
    def f(x):
        def far(root):
            return abs(root**2 - x).max() > 1e-14

        return ((jax.lax.while_loop(far, lambda r: (r + x / r) / 2, x + 1) - 2) ** 2).sum()

    result = solve(f, [1.0, 3.0])
    assert_allclose(result.x, 4, rtol=1e-5)
    assert result.nhev > 0


def test_python_control_flow(jax):
    result = solve(lambda x: (x[0] - 2) ** 2 if x[0] > 0 else 4 - 4 * x[0], [-1.0])
    assert_allclose(result.x, 2, rtol=1e-6)


def test_args_that_cannot_be_traced(jax):
    result = solve(lambda x, a: ((x - np.log(a[a > 0])) ** 2).sum(), [0.0], args=np.arange(3.0))
    assert_allclose(result.x, np.log(2) / 2)


def test_errors_of_f(jax):
    with pytest.raises(ValueError, match="cannot differentiate f"):
        solve(lambda x: np.asarray(x).sum(), X)
    with pytest.raises(KeyError, match="bias"):
        solve(lambda p: p["bias"], {"b": 1.0})
    with pytest.raises(ValueError, match="x0 holds no unknowns"):
        solve(lambda p: 1.0, {"name": "b"})
    with pytest.raises(ValueError, match="x0 holds NaN"):
        solve(lambda p: p["b"], {"b": np.nan})


@dataclasses.dataclass
class Record:
    c: Any


class Plain:
    def __init__(self, c):
        self.c = c


@pytest.mark.parametrize("method", [an2cls.minimize, "trust-ncg"])
@pytest.mark.parametrize("kind", ["namespace", "record", "array", "frame", "closure", "global"])
def test_changed_data(jax, kind, method, monkeypatch):
    array, data = np.ones(2), None
    if kind == "frame":
        data = pytest.importorskip("pandas").DataFrame({"c": array})
    data, read, change = {
        "namespace": (SimpleNamespace(c=1.0), lambda d: d.c, lambda d: setattr(d, "c", 5.0)),
        "record": (Record([1.0]), lambda d: d.c[-1], lambda d: d.c.append(5.0)),
        "array": (Plain({"a": array}), lambda d: d.c["a"], lambda _: array.fill(5)),
        "frame": (data, lambda d: d["c"].to_numpy(), lambda d: d.update(5 * d)),
        "closure": (None, lambda _: array, lambda _: array.fill(5)),
        "global": (
            None,
            lambda _: SETTINGS["centre"],
            lambda _: monkeypatch.setitem(SETTINGS, "centre", 5.0),
        ),
    }[kind]
    problem, x = an2cls.from_jax(lambda x, d: ((x - read(d)) ** 2).sum()), np.zeros(2)
    for answer in (1, 5):
        x = scipy.optimize.minimize(x0=x, args=(data,), method=method, **problem).x
        assert_allclose(x, answer, atol=1e-6)
        change(data)


def test_changed_array_that_jax_has_converted(jax):
    centre = np.ones(2)

    def f(x):
        return jax.numpy.cosh(x - centre).sum()

    with jax.enable_x64(False):
        first = an2cls.from_jax(f)
        for answer, problem in enumerate([first, first, an2cls.from_jax(f)]):
            centre.fill(answer)
            assert_allclose(an2cls.minimize(x0=X[:2], **problem).x, answer, atol=1e-3)


def test_changed_data_behind_a_callback(jax):
    def f(x, data):
        centre, shape = np.float32(data.c), jax.ShapeDtypeStruct((), np.float32)
        return ((x - jax.pure_callback(lambda: centre, shape)) ** 2).sum()

    problem, data = an2cls.from_jax(f), Plain(None)
    for data.c in (1, 5):
        assert_allclose(an2cls.minimize(x0=X, args=(data,), **problem).x, data.c)


def test_direct_calls_do_not_compile_again(jax, caplog):
    traces = []
    problem = an2cls.from_jax(lambda x, d: traces.append(1) or ((x - d.w) ** 2).sum() * d.b.c)
    scale = Plain(2.0)
    problem["jac"](X, Layer(V, scale))
    traces.clear()
    data = Layer(X + 1, scale)
    with jax.log_compiles():
        assert problem["fun"](X, data) == pytest.approx(6)
        assert_allclose(problem["jac"](X, data), -4)
    assert "Compiling" not in caplog.text
    assert len(traces) == 1


class Layer(NamedTuple):
    w: Any
    b: Any


def test_pytree(jax):
    def f(p):
        layer = p["layers"][0]
        return p["f"](layer.w - V).sum() + (layer.b - 2) ** 2 + (p["s"] + 3) ** 4 + p["s"] ** 2

    x0 = {"layers": [Layer(jax.numpy.zeros(3), 0)], "s": np.array(0.0), "f": jax.numpy.cosh}
    problem, seen = an2cls.from_jax(f), []
    first = an2cls.minimize(x0=x0, maxiter=2, callback=seen.append, **problem)
    result = an2cls.minimize(x0=x0, resume=first.state, **problem)
    assert result.success
    for found in (result.x, result.jac, seen[0], problem["jac"](x0), problem["hessp"](x0, x0)):
        assert jax.tree.structure(found) == jax.tree.structure(x0)
    (w, b), s = result.x["layers"][0], result.x["s"]
    assert isinstance(w, jax.Array)
    assert (type(b), type(s)) == (float, np.ndarray)
    assert_allclose([*w, b, s], [*V, 2, -2], atol=1e-5)
    assert problem["fun"](result.x) == result.fun
    assert an2cls.check_derivatives(x0=first.x, **problem)


def test_pytree_with_bounds_pickles(jax):
    result = solve(lambda p: (p.w - 3) ** 2 + p.b**2, Layer(0.5, np.ones(1)), bounds=Bounds(-1, 1))
    result = pickle.loads(pickle.dumps(result))
    assert (result.x.w, result.active_mask.w, result.multipliers.w) == (1, 1, -4)
    assert_allclose(result.x.b, 0, atol=1e-7)


def test_lists(jax):
    rows = [np.zeros(2), np.ones(2)]
    assert type(solve(lambda p: ((p[0] - 1) ** 2 + p[1] ** 2).sum(), rows).x) is list
    assert_allclose(solve(lambda x: ((x - 2) ** 2).sum(), rows).x, np.full((2, 2), 2))
    assert type(solve(lambda x: x[0] ** 2 + x[1] ** 2, (1.0, 2)).x) is np.ndarray


def test_float32_recurrence_under_x64(jax):
    inputs = np.float32([1, 1])

    def f(x):
        end, _ = jax.lax.scan(lambda h, u: (h + x[0] * u, None), np.float32(0), inputs)
        return (end - 3) ** 2

    assert_allclose(solve(f, [0.0]).x, 1.5, rtol=1e-5)
    assert_array_equal(solve(lambda p: f(p["x"]), {"x": inputs}).x["x"].dtype, np.float32)


def test_checkpoint_keeps_the_precision(jax):
    data, jnp = np.float32([1, 2, 3]), jax.numpy
    wide = jax.checkpoint(lambda x: ((x - jnp.exp(data)) ** 2).sum())
    narrow = jax.checkpoint(lambda x: (jnp.exp(x.astype("float32")) + x).sum())
    assert an2cls.from_jax(wide)["fun"](X).dtype == np.float64
    assert an2cls.from_jax(narrow)["fun"](X).dtype == np.float32
