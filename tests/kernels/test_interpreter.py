"""Interpreted kernels give the bits of compiled ones, and are compiled when that pays.

The tests' own process uses compiled kernels, so the interpreter runs in child processes.
"""

import copy
import importlib
import math
import os
import pickle
import subprocess
import sys
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from problems import ROOT, VARIANTS, Problem, rosenbrock, symmetric

import an2cls
from an2cls.kernels import jit, secant, vectors
from an2cls.kernels.interpreter import interpreted

pytestmark = pytest.mark.skipif(jit.INTERPRETED, reason="nothing is compiled")

SIZES = 1, 2, 5, 9, 19, 38, 71  # These use every combination of the stages of a sum.
EXTREMES = [0.0, -0.0, -1.0, 1e-320, 1e-200, 1e200, -1e308, np.inf, -np.inf, np.nan]


def run(arguments, cache):
    paths = [str(Path(an2cls.__file__).parents[1]), str(ROOT / "tests")]
    env = {
        "NUMBA_CACHE_DIR": str(cache),
        "AN2CLS_COMPILE": "",
        "PYTHONPATH": os.pathsep.join(paths),
    }
    command = [sys.executable, "-B", "-W", "error", *arguments]
    done = subprocess.run(
        command, env=os.environ | env, capture_output=True, text=True, timeout=600
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def cached(cache):
    return {path.name.partition("-")[0] for path in cache.rglob("*.nbc")}


def random_solves():
    """Yield a name and a solve for nonconvex quartics and for fits, each given in many ways."""
    for n in SIZES:
        rng = np.random.default_rng(n)
        a, b = symmetric(rng, rng.uniform(-1, 1, n) + np.geomspace(0.1, 30, n)), rng.normal(size=n)
        p = Problem(
            lambda x, a=a, b=b: x @ a @ x / 2 + b @ x + (x**4).sum() / 4,
            lambda x, a=a, b=b: a @ x + b + x**3,
            lambda x, a=a: a + np.diag(3 * x * x),
            rng.normal(size=n) / 10,
        )
        for name, options in {"free": {}, "bounded": {"bounds": [(-0.3, 0.5)] * n}}.items():
            minimize = partial(an2cls.minimize, p.fun, p.x0, **options)
            yield (n, name, "values"), minimize
            yield (n, name, "gradient"), partial(minimize, jac=p.jac)
            for variant in VARIANTS:
                yield (n, name, variant), partial(p.solve, variant, **options)
        yield (n, "paper"), partial(p.solve, preset="paper", second_order=True, maxiter=15)
        yield (n, "fit"), partial(an2cls.least_squares, p.jac, p.x0, max_nfev=20)
        yield (n, "bounded fit"), partial(an2cls.least_squares, p.jac, p.x0, bounds=(-1, 1))


def outcomes():
    results = {name: solve() for name, solve in random_solves()}
    return {name: (r.x.tobytes(), r.nfev, r.message) for name, r in results.items()}


def interpret_and_record(path):
    """Save the outcomes in the interpreter, and the arguments of some calls of each kernel."""
    calls, counts, run_kernel = defaultdict(list), defaultdict(int), jit._FirstTier.run

    def record(self, *arguments):
        name = self._dispatcher.__module__, self._dispatcher.__name__
        counts[name] += 1
        if math.isqrt(counts[name]) ** 2 == counts[name]:  # This spreads them over the solves.
            calls[name].append(copy.deepcopy(arguments))
        return run_kernel(self, *arguments)

    jit._FirstTier.seconds_left, jit._FirstTier.run = math.inf, record
    Path(path).write_bytes(pickle.dumps((outcomes(), calls)))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interpreted")
    run([__file__, folder / "record"], folder)
    modules = {name.partition(".")[0] for name in cached(folder)}
    assert not modules & {"vectors", "secant", "lanczos", "residual", "tridiagonal", "box"}
    return pickle.loads((folder / "record").read_bytes())


def test_solves_have_the_same_bits(recorded):
    assert outcomes() == recorded[0]


def spoil(value, rng):
    """Replace some of the floats by extreme ones."""
    if isinstance(value, tuple):
        return tuple(spoil(item, rng) for item in value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and rng.random() < 0.3:
        with np.errstate(all="ignore"):
            value[rng.random(value.shape) < rng.choice([0.2, 1])] = rng.choice(EXTREMES)
    return float(rng.choice(EXTREMES)) if isinstance(value, float) and rng.random() < 0.3 else value


def bits(value):
    """Make values comparable bit for bit, except that every NaN is the same."""
    if isinstance(value, tuple):
        return [bits(item) for item in value]
    if isinstance(value, np.ndarray):
        value = value.view(float) if value.dtype.names else value
        return np.where(value == value, value, np.nan).tobytes()
    return repr(value)


def test_extreme_arguments_give_the_same_bits_and_no_warning(recorded):
    rng = np.random.default_rng(0)
    assert len(recorded[1]) > 15
    for (module, name), calls in recorded[1].items():
        kernel = getattr(importlib.import_module(module), name)
        for k in range(100):
            ours = spoil(copy.deepcopy(calls[k % len(calls)]), rng)
            theirs = copy.deepcopy(ours)
            found = interpreted(kernel.python_source)(*ours), ours
            assert bits(found) == bits((kernel(*theirs), theirs)), (name, k)


@pytest.mark.parametrize("step", [1, -2])
def test_sums_of_any_length_and_stride(step):
    rng = np.random.default_rng(1)
    for n in [*range(70), 1000, 4099]:
        v, w = rng.normal(size=(2, abs(step) * n))[:, ::step]
        found = vectors.dot(0, n, v, w)
        assert found == interpreted(vectors.dot.python_source)(0, n, v, w)
        assert found == pytest.approx((math.fsum(v * w), math.fsum(abs(w))), rel=0, abs=n * 1e-14)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_pairs_of_either_precision_over_several_tiles(dtype):
    def products(apply, update):
        rng, n = np.random.default_rng(2), 2 * vectors.TILE + 23
        pairs, gram, sums = np.zeros((2, 4, n), dtype), np.zeros((4, 4)), np.zeros((2, 13))
        diagonal, curvature, out = np.ones(n), rng.uniform(1, 9, n), np.empty(n)
        for k in range(3):
            (x0, x1, v), old, diagonal = rng.normal(size=(3, n)), diagonal, np.empty(n)
            ends = x0, x1, curvature * x0, curvature * x1
            yield update(pairs, (k - 1) % 4, k, *ends, old, (1e60, 0.1, 0.01), 0.5, diagonal, sums)
            yield apply(pairs, gram, 0, k + 1, diagonal, 0.3, v, -1.0, out, sums), out.tobytes()

    kernels = secant.apply, secant.update
    sources = [interpreted(kernel.python_source) for kernel in kernels]
    assert list(products(*sources)) == list(products(*kernels))


def test_small_solves_compile_nothing(tmp_path):
    code = """
import an2cls
from problems import rosenbrock
p = rosenbrock()
an2cls.kernels.jit._FirstTier.seconds_left = 1e9  # however slow this machine is
for given in {}, {"jac": p.jac}, p.keywords("products"), {"jac": p.jac, "hess": p.hess}:
    for bounds in None, [(-2, 0.5)] * 2:
        print(an2cls.minimize(p.fun, p.x0, bounds=bounds, **given).success)
an2cls.curve_fit(lambda t, a, b: a * b**t, [0, 1, 2, 3], [2.1, 2.9, 4.6, 6.7])
"""
    assert run(["-c", code], tmp_path) == ["True"] * 8
    assert not cached(tmp_path)


DOT = """
import inspect, numpy as np
from an2cls.kernels import jit, vectors
arguments = 0, 2, np.array([1.0, 2.0]), np.array([3.0, -4.0])
"""


def test_repeated_calls_end_up_compiled_and_cached(tmp_path):
    code = """
direct = jit.entry(vectors.dot, *arguments)
print(*direct(*arguments), len(vectors.dot.signatures))
jit._FirstTier.seconds_left = 0.01
results = {direct(*arguments) for _ in range(100_000)}
print(*results.pop(), len(results), inspect.isbuiltin(direct.func))
"""
    assert run(["-c", DOT + code], tmp_path) == ["-5.0", "7.0", "0", "-5.0", "7.0", "0", "True"]
    later = """
vectors.dot(*arguments)
print(sum(vectors.dot.stats.cache_hits.values()))
print(inspect.isbuiltin(jit.entry(vectors.dot, *arguments)))
"""
    assert run(["-c", DOT + later], tmp_path) == ["1", "True"]


def test_a_slow_script_that_is_run_again_ends_up_compiled(tmp_path):
    code = """
import itertools, types
jit.time = types.SimpleNamespace(perf_counter=itertools.count(step=0.1).__next__)
jit.MAX_SLOW_PROCESSES = 1
for _ in range({}):
    vectors.dot(*arguments)
print(len(vectors.dot.signatures))
"""
    compiled = [run(["-c", DOT + code.format(calls)], tmp_path) for calls in (9, 3, 9)]
    assert compiled == [["0"], ["0"], ["1"]]


def test_a_long_vector_ends_the_interpreting(tmp_path):
    code = "v = np.ones(20_000); vectors.scale(0, v.size, v, 2.0, v); vectors.dot(*arguments)"
    run(["-c", DOT + code], tmp_path)
    assert cached(tmp_path) == {"vectors.scale", "vectors.dot"}


def test_threads_get_the_same_bits_across_the_switch(tmp_path):
    code = """
import sys
from concurrent.futures import ThreadPoolExecutor
from an2cls.kernels import jit
from problems import rosenbrock
sys.setswitchinterval(1e-5)
jit._FirstTier.seconds_left = 0.1
with ThreadPoolExecutor(4) as pool:
    print(*pool.map(lambda _: rosenbrock(9).solve().x.tobytes().hex(), range(12)))
"""
    assert run(["-c", code], tmp_path) == [rosenbrock(9).solve().x.tobytes().hex()] * 12
    assert "secant.apply" in cached(tmp_path)


if __name__ == "__main__":
    interpret_and_record(sys.argv[1])
