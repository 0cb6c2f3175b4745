"""Builds the pencil of a Hessian, if it is affordable, and keeps the sparse analysis."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from .._base.status import Halt, Status
from .._linalg.shape import shape_of
from ..kernels.jit import Array
from .pencils import DensePencil, Map, Pencil, SparsePencil

if TYPE_CHECKING:
    from .._linalg.cholesky.choice import Cholesky

# step="auto" factorises where that takes the operations of at most this many Lanczos steps. A dense
# factorisation runs many times faster per operation; a sparse one does not. Both are heuristic.
DENSE_STEPS, SPARSE_STEPS = 500, 50
# A matrix with more entries is analysed only if an estimate of its factor is affordable. Heuristic:
# the estimate assumes a mesh, and a smaller matrix takes little time to analyse.
MAX_ENTRIES_WITHOUT_ESTIMATE = 100_000
# A sparse matrix with this fraction of nonzeros is treated as dense. Heuristic: fill-in would
# leave few zeros in its factor.
MIN_DENSE_FRACTION = 0.25


def _same(v: Array) -> Array:
    return v


def _is_diagonal(matrix: Any) -> bool:
    index = np.arange(matrix.shape[0] + 1)
    return np.array_equal(matrix.indptr, index) and np.array_equal(matrix.indices, index[:-1])


class Factorisations:
    def __init__(self, max_memory: float, forced: bool):
        self._max_memory, self._forced = max_memory, forced
        self._pattern: tuple[Array, Array] | None = None
        self._cholesky: Cholesky | None = None
        self._analysed_max_flops = 0.0  # the limit under which the last analysis was made

    def build(
        self, hessian: Any, inverse: Any = None, most_products: int = 0
    ) -> tuple[Pencil, Map, Map] | None:
        """Return the pencil, and the maps of g into and of steps out of its coordinates.

        Return None where a Krylov step is the better choice, unless the exact one is forced.
        `most_products` is the most products that one point has taken.
        """
        n = hessian.shape[0]
        entries = hessian.nnz if sp.issparse(hessian) else n * n
        step_flops = 2.0 * (entries + 5 * n)  # a product, and five passes over vectors
        # A factor may cost a quarter to a half of the longest Lanczos run so far. Rounding to a
        # power of two keeps the analysis from being repeated at every point.
        affordable_steps = max(SPARSE_STEPS, 2 ** most_products.bit_length() / 4)
        max_flops = math.inf if self._forced else affordable_steps * step_flops
        dense_flops = max(max_flops, DENSE_STEPS * step_flops)
        if sp.issparse(inverse) and _is_diagonal(inverse):
            return self._scaled(hessian, inverse.data, most_products)
        copies = 1 + sp.issparse(hessian) + 2 * (inverse is not None)
        fits = 8 * n * n * copies <= self._max_memory and n**3 <= 1.5 * dense_flops
        full = entries >= MIN_DENSE_FRACTION * n * n
        built = None
        if not sp.issparse(hessian) or isinstance(inverse, np.ndarray) or (full and fits):
            built = self._dense(hessian, inverse) if fits else None
        else:
            built = self._sparse(hessian, inverse, max_flops)
        if built is None and self._forced:
            raise ValueError(
                f"step='exact' needs a factor of more than max_memory = {self._max_memory:.3g} "
                "bytes; raise max_memory or use step='krylov'"
            )
        return built

    def _scaled(
        self, hessian: Any, inverse: Array, most_products: int
    ) -> tuple[Pencil, Map, Map] | None:
        if not (inverse > 0).all():
            raise Halt(Status.BAD_PRECONDITIONER, "M has a diagonal entry that is not positive.")
        root = np.sqrt(inverse)
        if sp.issparse(hessian):
            data = hessian.data * root[hessian.indices] * root.repeat(np.diff(hessian.indptr))
            scaled = sp.csr_array((data, hessian.indices, hessian.indptr), hessian.shape)
        else:
            scaled = root[:, None] * hessian * root
        built = self.build(scaled, most_products=most_products)
        return built and (built[0], root.__mul__, root.__mul__)

    def _dense(self, hessian: Any, inverse: Any) -> tuple[Pencil, Map, Map]:
        hessian = hessian.toarray() if sp.issparse(hessian) else hessian
        if inverse is None:
            return DensePencil(hessian), _same, _same
        root, info = lapack.dpotrf(inverse.toarray() if sp.issparse(inverse) else inverse, lower=1)
        if info:
            raise Halt(Status.BAD_PRECONDITIONER, "M has no Cholesky factor.")
        return DensePencil(root.T @ hessian @ root), root.T.dot, root.dot

    def _sparse(
        self, hessian: Any, inverse: Any, max_flops: float
    ) -> tuple[Pencil, Map, Map] | None:
        matrix, metric, expand = hessian, None, _same
        if inverse is not None:
            both = sp.csr_array(inverse @ hessian @ inverse + 1j * inverse)  # on one pattern
            parts = both.data.real.copy(), both.data.imag.copy()
            matrix, metric = (
                sp.csr_array((p, both.indices, both.indptr), both.shape) for p in parts
            )
            expand = inverse.dot
        pattern = matrix.indptr, matrix.indices
        known = self._pattern is not None and all(map(np.array_equal, pattern, self._pattern))
        if not known or self._analysed_max_flops != max_flops:
            from .._linalg.cholesky.choice import analyse  # most solves need none of its kernels

            self._cholesky = None  # free the old factor first
            if matrix.nnz < MAX_ENTRIES_WITHOUT_ESTIMATE or shape_of(matrix).flops < max_flops:
                self._cholesky = analyse(matrix, self._max_memory, max_flops)
            self._analysed_max_flops = max_flops
            self._pattern = pattern[0].copy(), pattern[1].copy()
        if self._cholesky is None:
            return None
        if metric is not None and not self._cholesky.factor(metric.data, 0.0):
            raise Halt(Status.BAD_PRECONDITIONER, "M has no Cholesky factor.")
        return SparsePencil(self._cholesky, matrix, metric), _same, expand
