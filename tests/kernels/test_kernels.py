"""Each kernel against LAPACK or plain NumPy."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

from an2cls.kernels import csr, residual, tridiagonal, vectors


def tridiagonals():
    rng = np.random.default_rng(1)
    for p in (1, 2, 3, 10, 60):
        for scale in (1.0, 1e-170, 1e170):
            yield scale * rng.standard_normal(p), scale * rng.standard_normal(p)
    yield np.zeros(4), np.zeros(4)
    yield np.full(200, 2.0), np.ones(200)
    yield -abs(np.arange(-10.0, 11)), np.ones(21)  # Wilkinson's: the lowest two nearly coincide
    yield np.geomspace(1e-8, 1e8, 30), np.geomspace(1e-8, 1e8, 30)
    yield np.tile([1.0, -1.0], 20), np.tile([1.0, 1e-12], 20)  # twenty copies of each eigenvalue


def dense(diag, off):
    return np.diag(diag) + np.diag(off[:-1], 1) + np.diag(off[:-1], -1)


@pytest.mark.parametrize(("diag", "off"), list(tridiagonals()))
class TestTridiagonal:
    def test_ql(self, diag, off):
        expected, found = np.linalg.eigvalsh(dense(diag, off)), diag.copy()
        rows, alone = np.eye(diag.size), diag.copy()
        assert tridiagonal.ql(found, off.copy(), rows)
        close = {"rtol": 0, "atol": 1e-13 * abs(expected).max()}
        assert_allclose(found, expected, **close)
        assert_allclose(rows @ dense(diag, off), found[:, None] * rows, **close)
        assert_allclose(rows @ rows.T, np.eye(diag.size), atol=1e-13)
        assert tridiagonal.ql(alone, off.copy(), np.empty((diag.size, 0)))
        assert list(alone) == list(found)

    @pytest.mark.parametrize("width", [0.0, 1e-3, 10.0])
    def test_smallest_eigenpair(self, diag, off, width):
        matrix, unit = dense(diag, off), tridiagonal.norm_bound(diag, off)
        lowest = np.linalg.eigvalsh(matrix)[0]
        low, high = tridiagonal.smallest_eigenvalue(diag, off, diag.min(), width * unit, 0.0)
        assert_allclose([low, high], lowest, rtol=0, atol=1e-14 * unit)
        u = np.empty_like(diag)
        value = tridiagonal.smallest_eigenvector(diag, off, low, u, np.empty_like(diag))
        assert u[0] <= 0
        assert_allclose(u @ u, 1)
        assert_allclose(matrix @ u, value * u, rtol=0, atol=1e-11 * unit)
        assert_allclose(value, lowest, rtol=0, atol=1e-11 * unit)

    def test_thomas(self, diag, off):
        matrix, b = dense(diag, off), np.cos(np.arange(diag.size))
        spectrum = np.linalg.eigvalsh(matrix)
        gap = 0.01 * abs(spectrum).max() or 1.0
        x, work = b.copy(), np.empty_like(b)
        assert tridiagonal.thomas_solve(diag, off, gap - spectrum[0], x, work)
        expected = np.linalg.solve(matrix + (gap - spectrum[0]) * np.eye(b.size), b)
        assert_allclose(x, expected, rtol=0, atol=1e-11 * abs(expected).max())
        assert not tridiagonal.thomas_solve(diag, off, -gap - spectrum[0], x, work)


def test_shift_for_length():
    diag, off = np.linspace(1, 50, 20), np.full(20, 0.4)
    shift = tridiagonal.shift_for_length(diag, off, 3.0, 0.0, 0.1, np.empty(20), np.empty(20))
    y = np.linalg.solve(dense(diag, off) + shift * np.eye(20), 3.0 * np.eye(20)[0])
    assert 0.1 <= np.linalg.norm(y) * (1 + 1e-12) <= 0.102


@pytest.mark.parametrize("seed", range(30))
def test_residual_test_follows_the_paper(seed):
    rng, p = np.random.default_rng(seed), 25
    table, test = np.ones((residual.TABLE_ROWS, p)), np.zeros(1, residual.TEST)
    table[residual.DIAG] = diag = rng.normal(rng.uniform(0, 4), 1, p)
    table[residual.OFF] = off = rng.uniform(0.2, 1.5, p)
    size, shift = 2.0, 10 ** rng.uniform(-3, 0)
    test[0] = (size, shift, 0, 20 * shift, 0, 1, 0, 0, 0.3, -1, 0, *residual.INITIAL_STATE)
    for k in range(1, p + 1):
        values, basis = np.linalg.eigh(dense(diag[:k], off[:k]))
        mu = max(0, -values[0])
        if mu > 20 * shift:
            branch, y = residual.CURVATURE, -np.sign(basis[0, 0]) * basis[:, 0]
            passed = abs(off[k - 1] * y[-1]) <= 0.3 * mu
        else:
            branch, y = residual.NEWTON, -size * basis @ (basis[0] / (values + mu + shift))
            passed = abs(off[k - 1] * y[-1]) <= min(shift * np.linalg.norm(y), size)
        assert residual.residual_test(table, test, k) == (branch if passed else residual.CONTINUE)
        assert residual.subspace_step(table, test, k)[:2] == (branch, pytest.approx(mu))
        assert_allclose(abs(table[residual.Y, :k]), abs(y), atol=1e-8 * abs(y).max())


@pytest.mark.parametrize("seed", range(10))
def test_smoothed_step_has_the_least_residual(seed):
    rng, p, size, shift = np.random.default_rng(seed), 25, 2.0, 0.05
    table, test = np.ones((residual.TABLE_ROWS, p)), np.zeros(1, residual.TEST)
    table[residual.DIAG] = diag = rng.normal(1.5 + seed % 2, 0.1, p)
    table[residual.OFF] = off = rng.uniform(0.9, 1.1, p)
    mu = max(0, -np.linalg.eigvalsh(dense(diag, off))[0])
    shifted, g = dense(diag, off) + (mu + shift) * np.eye(p), size * np.eye(p + 1)[0]
    expected, square = np.linalg.lstsq(np.vstack([shifted, off[-1] * np.eye(p)[-1]]), -g)[:2]
    least = np.sqrt(square[0])
    for bound, stored, passes in [(0.99, p, False), (1.01, p - 1, False), (1.01, p, True)]:
        test[0] = (
            size,
            shift,
            0,
            np.inf,
            0,
            0,
            0,
            0,
            0.3,
            bound * least,
            stored,
            *residual.INITIAL_STATE,
        )
        assert (residual.residual_test(table, test, p) == residual.NEWTON) == passes
    model = 2 * size * expected[0] + expected @ shifted @ expected
    found = residual.subspace_step(table, test, p)
    assert_allclose(found, (residual.NEWTON, mu, model, np.linalg.norm(expected)), rtol=1e-8)
    assert_allclose(table[residual.Y], expected, atol=1e-8 * abs(expected).max())


@pytest.mark.parametrize(("lo", "hi"), [(0, 5003), (7, 4100), (3, 3)])
def test_vector_passes_touch_only_their_block(lo, hi):
    rows = np.random.default_rng(0).standard_normal((7, 5003))
    a, b, c = rows[:3]
    part = slice(lo, hi)

    def check(kernel, arguments, expected, total=0.0):
        out, whole = np.zeros(5003), np.zeros(5003)
        whole[part] = expected[part]
        assert_allclose(kernel(lo, hi, *arguments, out)[0], total, atol=1e-10)
        assert_allclose(out, whole, atol=1e-13)

    assert_allclose(vectors.dot(lo, hi, a, b), [a[part] @ b[part], abs(b[part]).sum()])
    r = 2 * a - 3 * b - 4 * c
    check(vectors.recur, (a, b, c, 2.0, 3.0, 4.0), r, r[part] @ r[part])
    check(vectors.scale, (a, 4.0), a / 4, a[part] @ a[part] / 16)
    check(vectors.add, (a, 2.0, b), a + 2 * b, 2 * abs(b[part]).sum())
    check(vectors.store, (a, b), a, a[part] @ b[part])
    check(vectors.accumulate, (a, 2.0, 3.0, 4.0, b.copy()), 4 * (2 * a - 3 * b))
    check(vectors.combine, (rows, np.arange(7.0)), np.arange(7.0) @ rows)
    m = sp.random_array((5003, 5003), density=1e-3, rng=0, format="csr")
    check(csr.multiply, ((m.indptr, m.indices, m.data), a), m @ a)


def test_skew_tells_a_triangle_from_a_symmetric_matrix():
    full = sp.csr_array(scipy.linalg.toeplitz([4.0, -1, 0.5, 0, 0]))
    for matrix, symmetric in [(full, True), (sp.triu(full, format="csr"), False)]:
        skew, size = csr.skew(0, 5, (matrix.indptr, matrix.indices, matrix.data))
        assert size == abs(matrix).sum()
        assert (abs(skew) < 1e-14) == symmetric
