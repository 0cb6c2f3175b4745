"""A solve uses the data as they are when it starts, wherever f finds them."""

import gc

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import an2cls


@pytest.fixture
def jax32(jax):
    """In float32 JAX copies NumPy's float64 arrays. No garbage collection may hide a stale copy."""
    gc.disable()
    with jax.enable_x64(False):
        yield jax
    gc.enable()


def misfit(x, data):
    return ((data * x - data * data) ** 2).sum()


def in_custom_rule(jax, x, data):
    f = jax.custom_jvp(lambda x: misfit(x, data))
    f.defjvps(lambda t, _, x: (2 * (x - data) * data * data * t).sum())
    return f(x)


USES = {
    "plain": lambda jax, x, data: misfit(x, data),
    "scan": lambda jax, x, data: jax.lax.scan(
        lambda total, _: (total + misfit(x, data), None), 0.0, length=2
    )[0],
    "cond": lambda jax, x, data: jax.lax.cond(x[0] < 99, lambda: misfit(x, data), lambda: 0.0),
    "jit": lambda jax, x, data: jax.jit(lambda x: misfit(x, data))(x),
    "checkpoint": lambda jax, x, data: jax.checkpoint(lambda x: misfit(x, data))(x),
    "custom rule": in_custom_rule,
    "uncompiled": lambda jax, x, data: misfit(x, data) if x[0] < 99 else 0.0,
}


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("use", USES)
def test_an_array_written_in_place(jax32, use, shape):
    data, solvers = np.ones(shape), []  # The earlier solvers stay alive.
    problem = an2cls.from_jax(lambda x: USES[use](jax32, x, jax32.numpy.asarray(data)))
    for answer in (1, 3):
        data[...] = answer
        solvers.append(an2cls.Solver(x0=np.zeros(2), **problem))
        list(solvers[-1])
        assert_allclose(solvers[-1].result.x, answer, atol=1e-3)


@pytest.mark.parametrize("method", [an2cls.minimize, "BFGS"])
def test_data_among_many_objects(jax32, method):
    table = {i: [i] for i in range(150_000)} | {"centre": np.ones(2)}
    problem = an2cls.from_jax(lambda x: ((x - table["centre"]) ** 2).sum())
    for answer in (1, 3):
        table["centre"][:] = answer
        result = scipy.optimize.minimize(problem["fun"], [0, 0], jac=problem["jac"], method=method)
        assert_allclose(result.x, answer, atol=1e-3)


def test_other_functions_stay_compiled(jax32):
    traces, centre = [], np.ones(2)
    unrelated = jax32.jit(lambda x: traces.append(x) or 2 * x)
    problem = an2cls.from_jax(lambda x: ((x - centre) ** 2).sum())
    for answer in (1, 3):
        centre[:] = answer
        an2cls.minimize(x0=[0, 0], **problem)
        unrelated(1.0)
    assert len(traces) == 1


@pytest.mark.parametrize("use", ["plain", "uncompiled", "inner jit"])
def test_a_solve_agrees_with_a_direct_call_or_raises(jax32, use):
    """A jitted function holds a copy of the array, which JAX may then give to other traces."""
    centre, zeros = np.ones(2), jax32.numpy.zeros(2)
    shift = jax32.jit(lambda x: x - centre)
    shift(zeros)

    def f(x):
        if use == "uncompiled" and x[0] > 99:
            return 0.0
        return ((shift(x) if use == "inner jit" else x - centre) ** 2).sum()

    problem = an2cls.from_jax(f)
    assert_allclose(an2cls.minimize(x0=zeros, **problem).x, 1, atol=1e-3)
    centre[:] = 3
    try:
        result = an2cls.minimize(x0=zeros, **problem)
    except ValueError as error:
        assert "old copy" in str(error)
        assert an2cls.minimize(x0=zeros, **an2cls.from_jax(f, check=False)).success
    else:
        assert result.fun == pytest.approx(float(f(jax32.numpy.asarray(result.x))), abs=1e-5)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("use", ["jit", "checkpoint", "scan", "cond"])
def test_args_reach_a_function_that_is_defined_once(jax, use, x64):
    def body(data, x):
        return data, misfit(x, data)

    def zero(x, data):
        return 0.0 * x.sum()

    f = {
        "jit": jax.jit(misfit),
        "checkpoint": jax.checkpoint(misfit),
        "scan": lambda x, data: jax.lax.scan(body, data, x)[1].sum(),
        "cond": lambda x, data: jax.lax.cond(x[0] < 99, misfit, zero, x, data),
    }[use]
    problem, data = an2cls.from_jax(f), np.ones(2)
    with jax.enable_x64(x64):
        f(jax.numpy.zeros(2), data)  # The user's own call fills JAX's caches too.
        for answer in (1, 3):
            data[:] = answer
            result = an2cls.minimize(x0=np.zeros(2), args=(data,), **problem)
            assert_allclose(result.x, answer, atol=1e-3)


def test_one_callback_function_is_compiled_once(jax32, caplog):
    centre = np.float32([1])

    def read():
        return centre.copy()

    problem = an2cls.from_jax(lambda x: ((x - jax32.pure_callback(read, centre)) ** 2).sum())
    assert problem["fun"](np.zeros(1)) == 1
    centre[:] = 3
    with jax32.log_compiles():
        assert problem["fun"](np.zeros(1)) == 9
    assert "Compiling" not in caplog.text


def test_dicts_keep_their_order(jax):
    def f(p, data):
        (slope, intercept), (y, t) = p.values(), data[0].values()
        return ((slope * t + intercept - y) ** 2).sum()

    data = [{"y": np.array([1.0, 4.0]), "t": np.array([0.0, 1.0])}]
    x0 = {"slope": 0.0, "intercept": 0.0}
    x = an2cls.minimize(x0=x0, args=(data,), **an2cls.from_jax(f)).x
    assert list(x) == list(x0)
    assert_allclose([x["slope"], x["intercept"]], [3, 1], atol=1e-6)


def test_integer_arrays_stay_fixed(jax):
    x0 = {"w": np.zeros(2), "order": jax.numpy.array([1, 0])}
    problem = an2cls.from_jax(lambda p: ((p["w"][p["order"]] - np.array([4, 7])) ** 2).sum())
    result = an2cls.minimize(x0=x0, **problem)
    assert_allclose(result.x["w"], [7, 4], rtol=1e-6)
    assert result.x["order"].tolist() == [1, 0]
    assert result.jac["order"].tolist() == [0, 0]
    assert_allclose(problem["hessp"](x0, {"w": np.ones(2), "order": np.ones(2)})["w"], 2)
