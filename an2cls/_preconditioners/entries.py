"""What the preconditioners that read the Hessian's entries share, and when they are rebuilt."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.operators import Apply, Operator
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels import ichol
from ..kernels.csr import Csr
from ..kernels.jit import TINY, Array
from .base import Hints, Preconditioner

NEGLIGIBLE = 1e-40  # a diagonal entry this far below the largest counts as zero
NOTICEABLE = 0.02  # a smaller drift counts as none
MAX_SURPRISE = 100.0
FADING = 0.8  # of the surprise at each build, so that keeping M gets tried again
COUNTERS = "nprod", "slowdown", "fresh", "waste", "surprise"


def entries(hessian: Operator, name: str) -> Any:
    """Return the Hessian's matrix, which belongs to the user."""
    if hessian.matrix is None:
        raise ValueError(
            f'M="{name}" needs the entries of the Hessian: pass a hess that returns an array or '
            'a sparse matrix, or hess_sparsity, or use M="lbfgs", which needs only products'
        )
    return hessian.matrix


def arrays(matrix: sp.csr_array) -> Csr:
    return matrix.indptr, matrix.indices, matrix.data


def private_copy(matrix: Any) -> sp.csr_array:
    """Copy to CSR with sorted rows, no duplicates, no zeros, and 32-bit indices if they fit."""
    matrix = matrix if sp.issparse(matrix) else sp.csr_array(matrix)
    index = np.int32 if max(matrix.nnz, matrix.shape[0]) < 2**31 else np.int64
    parts = matrix.data.copy(), matrix.indices.astype(index), matrix.indptr.astype(index)
    copy = sp.csr_array(parts, shape=matrix.shape)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy


def strictly_lower(matrix: sp.csr_array) -> sp.csr_array:
    indptr = np.empty_like(matrix.indptr)
    ichol.count_lower(arrays(matrix), indptr)
    indices, data = np.empty(indptr[-1], matrix.indices.dtype), np.empty(indptr[-1])
    ichol.copy_lower(arrays(matrix), (indptr, indices, data))
    return sp.csr_array((data, indices, indptr), shape=matrix.shape)


def positive_diagonal(matrix: sp.csr_array) -> Array:
    """Return d > 0 with every hᵢⱼ² ≤ dᵢdⱼ: the diagonal itself, if H is positive definite."""
    size = abs(matrix.diagonal())
    diagonal = np.empty_like(size)
    ichol.raise_diagonal(arrays(matrix), size, diagonal)
    known = diagonal > max(NEGLIGIBLE * diagonal.max(), TINY)
    if not known.all():  # an empty row has no scale of its own
        diagonal[~known] = np.median(diagonal[known]) if known.any() else 1.0
    return diagonal


def upright(matrix: sp.csr_array) -> sp.csr_array:
    """Negate the block of the rows whose diagonal is negative, so that -H is treated as H is."""
    negative = matrix.diagonal() < 0
    if not negative.any():
        return matrix
    indptr, indices, data = arrays(matrix)
    both = np.repeat(negative, np.diff(indptr)) & negative[indices]
    return sp.csr_array((np.where(both, -data, data), indices, indptr), shape=matrix.shape)


def noise(n: int) -> Array:
    """Return fixed numbers that look random."""
    return np.random.default_rng(0).uniform(-1.0, 1.0, n)


def inner(v: Array, w: Array) -> float:
    """Return vᵀw, with bits that do not depend on the BLAS's threads."""
    return float(np.einsum("i,i", v, w))


class Reused(Preconditioner):
    """A costly preconditioner, rebuilt once keeping it has wasted as much as a build costs.

    The drift δ estimates ‖M(H - H₀)‖, where M was built for H₀. Lanczos is taken to need
    √(1 + δ) times the products that a new M would. A few stray eigenvalues, as from a change of
    active set, can cost far more, so the forecast is scaled by how wrong the last one was.
    """

    name: str
    is_matrix = is_local = False

    def __init__(self, problem: Problem, max_memory: float, hints: Hints):
        self._problem, self.max_memory, self.hints = problem, max_memory, hints
        self._source: sp.csr_array | None = None  # H₀
        self._nprod = 0  # when `at` was last called
        self._slowdown = 1.0  # what was expected then
        self._fresh = 0  # products at the point where M was built
        self._waste = 0.0  # products that rebuilding would have saved since
        self._surprise = 1.0  # the last point's waste, over its forecast

    @property
    def used(self) -> str:
        return "jacobi" if self.failed else self.name

    @property
    def remark(self) -> str:
        if not self.failed:
            return ""
        return f'M="{self.name}" did not fit within max_memory, so "jacobi" was used instead.'

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        """Return M and its cost in preconditioned products, or None if it would not fit."""
        raise NotImplementedError

    def at(self, point: Point, hessian: Operator) -> Operator:
        matrix = entries(hessian, self.name)
        used, self._nprod = self._problem.budget.nprod - self._nprod, self._problem.budget.nprod
        if self._source is None or self._is_stale(matrix, used):
            self._adopt(private_copy(matrix))
            self._slowdown, self._fresh, self._waste = 1.0, 0, 0.0
            self._surprise = max(FADING * self._surprise, 1.0)
        return self._operator

    def standing(self) -> Operator | None:
        return None if self._source is None else self._operator

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        return self.standing() or self.at(point, hessian)

    def overlook(self, products: int) -> None:
        self._nprod += products

    def _is_stale(self, matrix: Any, used: int) -> bool:
        self._fresh = self._fresh or used
        if self._slowdown > 1:
            waste = max(used - used / self._slowdown, used - self._fresh)
            surprise = waste / (max(used - waste, 1) * (self._slowdown - 1))
            self._waste, self._surprise = self._waste + waste, min(max(surprise, 1), MAX_SURPRISE)
            used -= round(waste)
        drift = self._drift(matrix)
        self._slowdown = 1.0 if drift < NOTICEABLE else math.sqrt(1 + drift)
        forecast = self._surprise * max(used, 1) * (self._slowdown - 1)
        return self._slowdown != 1 and not self._waste + forecast < self._cost

    def _drift(self, matrix: Any) -> float:
        """Try H - H₀ on a smooth vector, for the softest modes, and on a rough one, row by row."""
        with np.errstate(all="ignore"):
            smooth, rough = (matrix @ probe - image for probe, image in self._probes)
            soft = math.sqrt(abs(inner(smooth, self._operator.apply(smooth))))
            return max(soft, float(abs(rough / self._root).max()))

    def _adopt(self, source: sp.csr_array) -> None:
        self._source, self._operator = source, Operator(np.copy)  # let go of the old M first
        diagonal = positive_diagonal(source)
        built = self.build(upright(source), diagonal)
        self.failed = built is None
        apply, self._cost = built or (lambda v: v / diagonal, 1.0)
        self._operator, self._root = Operator(apply), np.sqrt(diagonal)
        rough = smooth = noise(diagonal.size) / self._root
        for _ in range(2):  # inverse iteration, normalised so that smoothᵀM⁻¹smooth = 1
            b = diagonal * smooth
            smooth = apply(b)
            smooth = smooth / math.sqrt(inner(smooth, b))
        self._probes = [(probe, source @ probe) for probe in (smooth, rough)]

    def memory(self) -> dict[str, Any]:
        if self._source is None:
            return {}
        indptr, indices, data = arrays(self._source)
        counters = {key: getattr(self, f"_{key}") for key in COUNTERS}
        return dict(counters, indptr=indptr, indices=indices, data=data)

    def restore(self, memory: dict[str, Any]) -> None:
        if memory:
            n = self._problem.space.size
            parts = memory["data"], memory["indices"], memory["indptr"]
            self._adopt(private_copy(sp.csr_array(parts, shape=(n, n))))
            for key in COUNTERS:
                setattr(self, f"_{key}", float(memory[key]))
