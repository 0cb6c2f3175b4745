"""Patterns, their colours, and the matrices read from products."""

import numpy as np
import pytest
import scipy.sparse as sp

from an2cls._linalg import colouring
from an2cls._linalg.colouring import Colouring, symmetric_pattern


def band(m):
    return sp.csr_array(np.eye(m, k=-1) + np.eye(m) + np.eye(m, k=1))


def five_point(m=15):
    return sp.kronsum(band(m), band(m)).toarray()


def seven_point(m=15):
    across = np.kron(np.eye(m, k=1), np.eye(m, k=-1))
    return five_point(m) + across + across.T


def arrow():
    shape = five_point()
    shape[[3, 100]] = shape[:, [3, 100]] = 1
    return shape


def filled(shape):
    """A symmetric matrix with entries of many sizes wherever `shape` has one."""
    half = np.triu(shape != 0) * 10 ** np.random.default_rng(0).uniform(-9, 9, shape.shape)
    return half + half.T


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia", "dense"])
def test_one_triangle_gives_the_whole_pattern(form):
    half = np.triu(seven_point(4), 1)
    indptr, indices = symmetric_pattern(
        half if form == "dense" else sp.bsr_matrix(half, blocksize=(1, 1)).asformat(form)
    )
    expected = sp.csr_array(seven_point(4))
    if form == "dia":  # which stores whole diagonals
        rows, columns = np.indices(half.shape)
        expected = sp.csr_array(np.isin(abs(rows - columns), [0, 1, 3, 4]))
    assert indptr.dtype == indices.dtype == np.int32
    assert np.array_equal(indptr, expected.indptr)
    assert np.array_equal(indices, expected.indices)


def test_zeros_and_duplicates_count_once_and_the_input_is_kept():
    matrix = sp.csr_array(([1.0, 0.0, -1.0], [2, 1, 2], [0, 3, 3, 3]), shape=(3, 3))
    indptr, indices = symmetric_pattern(matrix)
    assert (indptr.tolist(), indices.tolist()) == ([0, 3, 5, 7], [0, 1, 2, 0, 1, 0, 2])
    assert (matrix.data.tolist(), matrix.indices.tolist()) == ([1, 0, -1], [2, 1, 2])


def test_a_pattern_must_be_square():
    with pytest.raises(ValueError, match="square"):
        symmetric_pattern(np.ones((2, 3)))


@pytest.mark.parametrize(
    ("shape", "most"),
    [
        (np.eye(1), 1),
        (np.eye(9), 1),
        (five_point(), 7),
        (seven_point(), 10),
        (np.kron(seven_point(), np.ones((2, 2))), 20),
        (arrow(), 9),
        (np.eye(200) + (np.random.default_rng(0).random((200, 200)) < 0.04), 40),
        (np.ones((30, 30)), 30),
    ],
)
@pytest.mark.parametrize("kind", [np.int32, np.int64])
def test_the_matrix_is_exact_from_few_products(shape, most, kind):
    dense, out, calls = filled(shape), np.empty(len(shape)), []
    indptr, indices = (array.astype(kind) for array in symmetric_pattern(dense))

    def apply(v):
        calls.append(None)
        return np.dot(dense, v, out=out)

    colours = Colouring(indptr, indices)
    matrix = colours.matrix(apply)
    assert len(calls) == colours.count <= most
    assert np.array_equal(matrix.toarray(), dense)
    assert matrix.indptr is indptr
    assert matrix.indices is indices
    assert colours.nbytes > indices.nbytes


def test_columns_left_over_get_a_colour_each(monkeypatch):
    monkeypatch.setattr(colouring, "MAX_SWEEPS", 2)
    dense = filled(five_point())
    assert np.array_equal(Colouring(*symmetric_pattern(dense)).matrix(dense.dot).toarray(), dense)


def test_a_wrong_pattern_still_gives_a_symmetric_matrix():
    matrix = Colouring(*symmetric_pattern(five_point())).matrix(filled(seven_point()).dot)
    assert np.array_equal(matrix.toarray(), matrix.toarray().T)
