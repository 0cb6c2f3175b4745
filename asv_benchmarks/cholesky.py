"""Compare sparse Cholesky libraries: seconds to analyse, to factor again, and to solve.

    python -m asv_benchmarks.cholesky

Libraries that are not installed (cvxopt, qdldl) are left out.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from an2cls._linalg.cholesky.cholmod import Cholmod
from an2cls._linalg.cholesky.sparse import Sparse
from an2cls._linalg.cholesky.symbolic import symbolic

# Each library analyses a matrix and returns two functions: one that factors it, one that solves.
Prepared = tuple[Callable[[], Any], Callable[[Any], Any]]


def grid(side: int, dimensions: int) -> sp.csr_array:
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(reduce(sp.kronsum, [line] * dimensions))


def random_graph(n: int) -> sp.csr_array:
    edges = sp.random_array((n, n), density=3 / n, rng=0)
    return sp.csr_array(edges + edges.T + 30 * sp.eye_array(n))


def ours(backend: Any, matrix: sp.csr_array) -> Prepared:
    factor = backend(symbolic(matrix.indptr, matrix.indices, math.inf, math.inf))
    return partial(factor.factor, matrix.data, 0.0), factor.solve


def qdldl(matrix: sp.csr_array) -> Prepared:
    from qdldl import Solver

    upper = sp.csc_matrix(sp.triu(matrix))
    solver = Solver(upper, upper=True)  # its analysis includes a factorisation
    return partial(solver.update, upper, upper=True), solver.solve


def superlu(matrix: sp.csr_array) -> Prepared:
    options, last = {"SymmetricMode": True}, {}  # it cannot keep an analysis
    factor = partial(splu, matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return lambda: last.update(lu=factor()), lambda b: last["lu"].solve(b)


LIBRARIES = {
    "sparse": partial(ours, Sparse),
    "cholmod (cvxopt)": partial(ours, Cholmod),
    "qdldl": qdldl,
    "SuperLU": superlu,
}
MATRICES = {
    "2-D grid, n = 4,900": partial(grid, 70, 2),
    "random, n = 2,000": partial(random_graph, 2000),
    "2-D grid, n = 250,000": partial(grid, 500, 2),
    "3-D grid, n = 27,000": partial(grid, 30, 3),
}


def seconds(library: Callable[[sp.csr_array], Prepared], matrix: sp.csr_array) -> Any:
    b, marks = np.ones(matrix.shape[0]), [perf_counter()]
    factor, solve = library(matrix)
    marks.append(perf_counter())
    factor()
    marks.append(perf_counter())
    x = solve(b)
    marks.append(perf_counter())
    np.testing.assert_allclose(matrix @ x, b, rtol=1e-6)
    return np.diff(marks)


def main() -> None:
    for title, build in MATRICES.items():
        matrix = build()
        print(f"{title:24}{'analyse':>10}{'factor':>10}{'solve':>10}")
        for name, library in LIBRARIES.items():
            try:
                seconds(library, grid(5, 2))  # import and compile
            except ImportError:
                continue
            with threadpool_limits(1):
                times = seconds(library, matrix)
            print(f"  {name:22}" + "".join(f"{time:10.4f}" for time in times), flush=True)


if __name__ == "__main__":
    main()
