"""Solves share nothing, and leave nothing behind."""

import gc
import multiprocessing
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import VARIANTS, double_well, rosenbrock

import an2cls
from an2cls._linalg.space import THREADED_SIZE, Space


def short_solve(variant, n=THREADED_SIZE):
    problem = double_well(n)
    problem.x0 += 2  # convex there, so Lanczos is short
    return problem.solve(variant, maxiter=2, max_memory=1e8).x


@pytest.mark.parametrize(("variant", "n"), [*((v, 300) for v in VARIANTS), ("csr", THREADED_SIZE)])
def test_threads(variant, n):
    serial, before = short_solve(variant, n), threading.active_count()
    with ThreadPoolExecutor(8) as pool:
        for x in pool.map(short_solve, [variant] * 8, [n] * 8):
            assert_array_equal(x, serial)
    assert threading.active_count() == before


def test_solve_inside_fun(variant):
    outer, inner = rosenbrock(), rosenbrock(3)
    expected = outer.solve(variant).x, inner.solve(variant).x

    def fun(x):
        assert_array_equal(inner.solve(variant).x, expected[1])
        return outer.fun(x)

    assert_array_equal(an2cls.minimize(fun, outer.x0, **outer.keywords(variant)).x, expected[0])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_child():
    serial = short_solve("csr")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(short_solve, ["csr"]).get(120), serial)


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("maxiter", [2, 100])
def test_args_are_freed_on_return(variant, maxiter, no_collector):
    problem, data = rosenbrock(), np.ones(1000)
    problem.solve(variant)  # the compiler keeps frames alive
    keywords = {
        key: (lambda *a, f=value: f(*a[:-1])) if callable(value) else value
        for key, value in problem.keywords(variant).items()
    }
    alive = weakref.ref(data)
    result = an2cls.minimize(lambda x, _: problem.fun(x), [0, 0], data, maxiter=maxiter, **keywords)
    del data
    assert result.nit
    assert alive() is None


def test_memory_is_flat(variant, no_collector):
    problem, sizes = rosenbrock(200), []
    settled = slice(120, 140)  # by when the L-BFGS memory is full
    problem.solve(variant, maxiter=20)
    tracemalloc.start()
    problem.solve(
        variant, maxiter=200, callback=lambda x: sizes.append(tracemalloc.get_traced_memory()[0])
    )
    tracemalloc.stop()
    assert len(sizes) == 200
    assert min(sizes[-20:]) - max(sizes[settled]) < 40 * 200 * 8 / 4


@pytest.mark.parametrize(
    ("asked", "threads"), [("1", 1), ("1,1", 1), (" 2 ,1", 2), ("3,8", 3), ("", 4), ("²", 4)]
)
def test_omp_num_threads(monkeypatch, asked, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 4)
    assert Space(10 * THREADED_SIZE).threads == threads
