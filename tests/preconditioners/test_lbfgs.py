"""L-BFGS against dense BFGS."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import symmetric

from an2cls._linalg.pairs import Pairs
from an2cls._linalg.space import Space
from an2cls._preconditioners.lbfgs import LimitedMemory
from an2cls.kernels.vectors import BLOCK


def filled(n, count, capacity, dtype=float, seed=0):
    rng, pairs, diagonal = (
        np.random.default_rng(seed),
        Pairs(Space(n), capacity, 2, dtype),
        np.ones(n),
    )
    for _ in range(count):
        s = rng.standard_normal(n)
        y = s * rng.uniform(0.1, 10, n)
        pairs.update((0 * s, s, 0 * s, y), diagonal.copy(), diagonal)
    return pairs, diagonal, rng.standard_normal(n)


def stored(pairs):
    return pairs.memory()["pairs"]().get()


def two_loops(rows, first_matrix, v):
    weights = []
    for s, y in zip(*rows[:, ::-1].astype(float), strict=True):
        weights.append(s @ v)
        v = v - weights[-1] * y
    v = first_matrix * v
    for s, y in zip(*rows.astype(float), strict=True):
        v = v + (weights.pop() - y @ v) * s
    return v


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("n", "count"), [(1, 3), (7, 0), (7, 2), (7, 13), (2500, 9), (BLOCK + 9, 8)]
)
def test_every_form_is_the_two_loop_recursion(n, count, dtype):
    pairs, diagonal, v = filled(n, count, 5, dtype)
    assert pairs.count == min(count, 5)
    expected = two_loops(stored(pairs), 3 * diagonal, v)
    close = {"rtol": 0, "atol": abs(expected).max() * (1e-12 if dtype is np.float64 else 1e-5)}
    for w, square in [
        pairs.apply(diagonal, 3.0, 2.0, v),
        pairs.apply_on(diagonal.__mul__, 3.0, 2.0, v),
    ]:
        assert_allclose(w / 2, expected, **close)
        assert square == pytest.approx(v @ expected, rel=1e-5)
    w, _, square = pairs._fused(3 * diagonal, 1.0, pairs.count)(v, 0.0)
    assert_allclose(w, expected, **close)
    assert square == pytest.approx(v @ expected, rel=1e-5)
    newest = two_loops(stored(pairs)[:, -2:], 3 * diagonal, v)
    assert_allclose(pairs.operator(diagonal, 3.0, 1.0, max_pairs=2).apply(v), newest, **close)


def test_the_diagonal_is_halfway_to_that_of_the_update():
    rng = np.random.default_rng(1)
    h, s = rng.uniform(0.5, 2, 6), rng.standard_normal(6)
    y = symmetric(rng, rng.uniform(1, 9, 6)) @ s
    first = np.diag(1 / h) * (y @ (h * y)) / (s @ y)
    update = first + np.outer(y, y) / (s @ y) - np.outer(first @ s, first @ s) / (s @ first @ s)
    Pairs(Space(6), 3, 1, float).update((0 * s, s, 0 * s, y), h, learnt := np.empty(6))
    assert_allclose(1 / learnt, np.diag(first + update) / 2)


def test_pairs_of_a_quadratic_are_made_conjugate():
    rng, pairs = np.random.default_rng(2), Pairs(Space(8), 5, 1, float)
    hessian = symmetric(rng, rng.uniform(1, 9, 8))
    for s in rng.standard_normal((2, 8)):
        pairs.update((0 * s, s, 0 * s, hessian @ s), np.ones(8), np.empty(8))
    s, y = stored(pairs)
    assert_allclose(s @ hessian, y)
    assert_allclose(s @ y.T, np.eye(2), atol=1e-14)


@pytest.mark.parametrize("order", "CF")
def test_conjugate_pairs_are_stored_whatever_their_layout(order):
    rng = np.random.default_rng(3)
    hessian = symmetric(rng, rng.uniform(1, 9, 6))
    values, vectors = np.linalg.eigh(hessian)
    s = (vectors / np.sqrt(values)).T[:3]
    memory = LimitedMemory(
        SimpleNamespace(space=Space(6), calls=SimpleNamespace(origin=np.ones(6))), 1e6, None, False
    )
    memory.add_conjugate_pairs(s.copy(order), (s @ hessian).copy(order), complete=False)
    assert_allclose(stored(memory._pairs), [s, s @ hessian], atol=1e-12)


@pytest.mark.parametrize("curvature", [-1.0, 0.0, np.nan, np.inf, 1e-200, 1e200])
def test_pairs_without_usable_curvature_are_skipped(curvature):
    pairs, diagonal, v = filled(4, 2, 5)
    assert pairs.update((0 * v, v, 0 * v, curvature * v), diagonal, np.empty(4))[3] == 0
    assert pairs.count == 2


def test_deferred_copies_outlive_the_ring():
    pairs, diagonal, v = filled(5, 3, 3)
    expected, deferred = stored(pairs), pairs.memory()["pairs"]()
    for k in range(1, 9):
        pairs.update((0 * v, np.roll(v, k), 0 * v, k * np.roll(v, k)), diagonal, np.empty(5))
    assert_array_equal(deferred.get(), expected)
