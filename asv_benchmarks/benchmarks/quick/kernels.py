"""The four kernels, each beside its equal in LAPACK or NumPy. `ratio` is ours over that."""

import timeit
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from an2cls.kernels import lanczos, residual, tridiagonal
from an2cls.kernels.residual import DIAG, NORM, OFF, TABLE_ROWS
from asv_benchmarks.measure import track

Pair = tuple[Callable[[], object], Callable[[], object]]
ORDER, SIZE = 100, 10_000  # of T, and of a Lanczos vector


def bands() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.uniform(2, 3, ORDER), rng.uniform(0.5, 1, ORDER)


def never_passes() -> np.ndarray:
    test = np.zeros(1, residual.TEST)
    test[0]["norm" if "norm" in test.dtype.names else "size"] = 1.0  # its name in the last release
    test["shift"], test["mu_max"] = 1.0, np.inf
    test["absolute"] = test["euclidean"] = -1.0
    test["minres" if "minres" in test.dtype.names else "least"] = -1.0
    return test


def lanczos_step() -> Pair:
    """One step of the recurrence, given the product."""
    basis = np.random.default_rng(0).standard_normal((8, SIZE)) / SIZE**0.5
    table, test, w = np.ones((TABLE_ROWS, 4)), never_passes(), basis[7] + 3 * basis[1]
    state = np.array([1, 4, 4, SIZE, 0, 0])
    step = getattr(lanczos, "step_from_product", None) or vars(lanczos)["absorb_product"]

    def ours() -> object:
        state[lanczos.COUNT], test[0]["rows"] = 1, 0
        return step(basis, basis, table, state, test, w)

    def numpy() -> object:
        q = w - (basis[1] @ w) * basis[1] - table[NORM, 0] * basis[0]
        return np.divide(q, np.linalg.norm(q), out=basis[3])

    return ours, numpy


def ql() -> Pair:
    """Eigenvalues alone, which is all that the last release computes."""
    diag, off = bands()
    if hasattr(tridiagonal, "ql"):
        kernel, rest = tridiagonal.ql, [np.empty((ORDER, 0))]
    else:
        kernel, rest = tridiagonal.ql_eigenvalues, []
    return (
        lambda: kernel(diag.copy(), off.copy(), *rest),
        lambda: lapack.dsterf(diag, off[:-1]),
    )


def thomas() -> Pair:
    (diag, off), b, work = bands(), np.ones(ORDER), np.empty(ORDER)
    return (
        lambda: tridiagonal.thomas_solve(diag, off, 1.0, b.copy(), work),
        lambda: lapack.dptsv(diag + 1.0, off[:-1], b),
    )


def residual_test() -> Pair:
    """From nothing, as after a rejected step. In a Lanczos run it costs O(1) a step."""
    table, test, e = np.ones((TABLE_ROWS, ORDER + 1)), never_passes(), np.eye(ORDER)[0]
    diag, off = table[DIAG, :ORDER], table[OFF, :ORDER] = bands()

    def ours() -> object:
        test[0]["rows"] = 0
        return residual.residual_test(table, test, ORDER)

    def scipy() -> object:
        lowest = eigh_tridiagonal(diag, off[:-1], True, select="i", select_range=(0, 0))[0]
        y = lapack.dptsv(diag + 1.0 + max(-lowest, 0), off[:-1], e)[2]
        return abs(off[-1] * y[-1]) <= np.linalg.norm(y)

    return ours, scipy


KERNELS = {pair.__name__: pair for pair in (lanczos_step, ql, thomas, residual_test)}


class Kernels:
    params = tuple(KERNELS)
    param_names = ("kernel",)

    def setup_cache(self) -> dict:
        figures = {}
        for name, make in KERNELS.items():
            pair = make()
            rounds = [[timeit.timeit(call, number=20) / 20 for call in pair] for _ in range(30)]
            ours, peer = np.min(rounds, axis=0)
            figures[name] = {"ours": ours, "ratio": ours / peer}
        return figures

    track_seconds = track("ours", "seconds")
    track_ratio = track("ratio", "ratio")
