"""Sparsity patterns found from products alone."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import Delaunay

from an2cls._linalg.pattern import DIFFERENCED, find_pattern, row_length

N = 1000


class Counted:
    """Products in one buffer, which each call overwrites."""

    def __init__(self, apply, n):
        self.apply, self.out, self.calls = apply, np.empty(n), 0

    def __call__(self, v):
        self.calls += 1
        self.out[:] = self.apply(v)
        return self.out


def mesh(nodes=N, dimension=2, unknowns=1):
    """Random entries on a random mesh, numbered at random."""
    rng = np.random.default_rng(0)
    corners = Delaunay(rng.random((nodes, dimension))).simplices
    rows, columns = np.repeat(corners, dimension + 1, 1), np.tile(corners, dimension + 1)
    shape = sp.csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())))
    half = sp.csr_array(sp.kron(shape, np.ones((unknowns, unknowns))))
    half.data = rng.standard_normal(half.nnz)
    return half + half.T


def graded():
    scales = 10 ** np.random.default_rng(1).uniform(-2, 2, N)
    return sp.csr_array(1e-30 * mesh().toarray() * np.outer(scales, scales))


def arrow():
    matrix = mesh().toarray()
    matrix[7] = matrix[:, 7] = 1.0
    return sp.csr_array(matrix)


def ring(v):
    """The second difference on a ring, with the rounding dust of an FFT."""
    return np.fft.irfft((2 - 2 * np.cos(2 * np.pi * np.fft.rfftfreq(N))) * np.fft.rfft(v))


def search(apply, n=N, row=7.0, max_entries=10**6):
    apply = Counted(apply, n)
    return find_pattern(apply, n, row, np.random.default_rng(0), max_entries), apply.calls


def assert_same(pattern, matrix):
    expected = sp.csr_array(matrix.toarray() != 0)
    assert np.array_equal(pattern[0], expected.indptr)
    assert np.array_equal(pattern[1], expected.indices)


@pytest.mark.parametrize(
    ("apply", "low", "high"),
    [
        (mesh().dot, 5, 9),
        (graded().dot, 5, 9),
        (arrow().dot, 5, 10),
        (ring, 2.5, 3.5),
        (np.zeros_like, 1, 1),
        (lambda v: v + v.sum(), math.inf, math.inf),
        (lambda v: np.convolve(v, np.ones(101), "same"), math.inf, math.inf),
        (lambda v: v * np.nan, math.inf, math.inf),
    ],
)
def test_row_length(apply, low, high):
    apply = Counted(apply, N)
    assert low <= row_length(apply, N, np.random.default_rng(0)) <= high
    assert apply.calls <= 3


@pytest.mark.parametrize(
    ("build", "most"),
    [
        (mesh, 18),
        (graded, 18),
        (arrow, 22),
        (lambda: mesh(400, unknowns=2), 32),
        (lambda: mesh(400, dimension=3), 36),
        (lambda: mesh(150, dimension=3, unknowns=3), 140),
        (lambda: sp.csr_array(np.eye(N)), 2),
    ],
)
def test_the_pattern_is_exact_from_few_products(build, most):
    matrix = build()
    n = matrix.shape[0]
    pattern, calls = search(matrix.dot, n, matrix.nnz / n, max_entries=matrix.nnz)
    assert_same(pattern, matrix)
    assert calls <= most


@pytest.mark.parametrize("row", [2.0, 30.0])
def test_a_poor_estimate_of_the_row_only_costs_products(row):
    assert_same(search(mesh().dot, row=row)[0], mesh())


def test_rounding_dust_is_no_entry():
    eye = np.eye(N)
    expected = eye + np.roll(eye, 1, 0) + np.roll(eye, -1, 0)
    assert_same(search(ring, row=3.0)[0], sp.csr_array(expected))


@pytest.mark.parametrize("share", [0.1, 0.7, 0.999])
def test_too_many_entries_give_none(share):
    matrix = mesh()
    assert search(matrix.dot, row=3.0, max_entries=int(share * matrix.nnz))[0] is None


def test_a_dense_operator_gives_none_early():
    pattern, calls = search(lambda v: v + v.sum(), n=100)
    assert pattern is None
    assert calls <= 25


def test_inexact_products_end_the_search_at_once():
    matrix = mesh()
    assert search(lambda v: (matrix @ v).astype(np.float32)) == (None, 2)
    assert search(lambda v: np.full(N, np.inf)) == (None, 1)


def test_exceptions_pass_through():
    def fail(v):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        search(fail)
    with pytest.raises(TimeoutError):
        row_length(fail, N, np.random.default_rng(0))


@pytest.mark.parametrize("matrix", [mesh(), mesh(N // 2, unknowns=2)])
def test_products_with_half_the_digits(matrix):
    rng, row = np.random.default_rng(0), matrix.nnz / N

    def noisy(v):
        return matrix @ v + 1e-8 * (abs(matrix) @ abs(v)) * rng.standard_normal(N)

    indptr, indices = find_pattern(noisy, N, row, rng, 10**6, DIFFERENCED)
    found = sp.csr_array((np.ones(indices.size, bool), indices, indptr)).toarray()
    assert np.count_nonzero(found != (matrix.toarray() != 0)) < 0.01 * matrix.nnz
