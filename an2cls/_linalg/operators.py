"""One form for Hessians and preconditioners, whichever type the user gave."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._base.arguments import FLOAT, as_vector, real_array
from ..kernels import csr, diagonals
from ..kernels.jit import Array
from .space import Space

Apply = Callable[[Array], Array]
NOT_FINITE = "has NaN or infinite entries"
MAX_DIAGONALS = 9  # covers the nine-point stencil; each takes a vector of memory
# Stored numbers on those diagonals for each entry. At 1.5, their 8 bytes each come to the 12 of an
# entry in CSR format.
MAX_PADDING = 1.5
# Of a matrix, relative. Heuristic: far above the asymmetry of a Hessian made by differences in
# float64, and far below that of a missing triangle.
MAX_ASYMMETRY = 1e-3


class Operator:
    """A symmetric map. `apply` gives a contiguous float64 vector, valid until its next call."""

    __slots__ = (
        "apply",
        "csr",
        "diagonals",
        "differenced",
        "fused",
        "local_sums",
        "matrix",
        "restrict",
        "unrestricted",
    )

    def __init__(
        self,
        apply: Callable[..., Array],
        matrix: Any = None,
        differenced: bool = False,
        local_sums: Apply | None = None,
        fused: Callable[[Array, float], tuple[Array, float, float]] | None = None,
    ):
        self.apply = apply
        self.differenced = differenced  # whether its products are differences
        # Two ways for an operator with sums of its own to share a reduction with Lanczos.
        self.local_sums = local_sums  # `apply` takes their totals as a second argument
        self.fused = fused  # takes q and the local ‖q‖², and gives Mq, ‖q‖² and q·Mq
        self.matrix = matrix  # a float64 array or CSR array, where there is one
        sparse = matrix is not None and sp.issparse(matrix)
        self.csr = (matrix.indptr, matrix.indices, matrix.data) if sparse else None
        # If this operator is restricted to the variables that bounds leave free: the operator on
        # all variables, and a function that restricts another operator in the same way.
        self.unrestricted: Operator | None = None
        self.restrict: Callable[[Operator], Operator] | None = None
        self.diagonals = diagonals.NONE  # a copy of the matrix, where `by_diagonals` has made one


def checked_product(apply: Callable[[Array], Any], size: int, name: str) -> Apply:
    """Check what a user's product returns, and copy its input if the first call writes there."""
    shape = (size,)
    copies_input = True
    untested = True  # until a call with a nonzero vector

    def product(v: Array) -> Array:
        nonlocal copies_input, untested
        if copies_input:
            given = v.copy()
            w = apply(given)
            if untested and v.any():
                copies_input, untested = not np.array_equal(given, v), False
        else:
            w = apply(v)
        if type(w) is np.ndarray and w.dtype is FLOAT and w.shape == shape and w.flags.carray:
            return w
        return as_vector(w, shape, name)

    return product


def is_operator(value: Any) -> bool:
    """Tell an operator or matrix from a function that returns one; both may be callable."""
    return not callable(value) or (hasattr(value, "matvec") and hasattr(value, "shape"))


def as_operator(value: Any, space: Space, name: str) -> Operator:
    """Wrap an array, a sparse matrix or a LinearOperator, without copying where possible."""
    n = space.size
    linear = hasattr(value, "matvec") and hasattr(value, "shape")
    if not (linear or sp.issparse(value)):
        value = real_array(value, name)
        value = value.reshape(1, 1) if value.size == n == 1 else value
    if tuple(value.shape) != (n, n):
        raise ValueError(f"{name} has shape {tuple(value.shape)}, but must have shape {(n, n)}")
    if linear:
        # `matvec` checks its argument again on every call, which shows at small n.
        plain = isinstance(value, LinearOperator) and type(value).matvec is LinearOperator.matvec
        return Operator(checked_product(value._matvec if plain else value.matvec, n, name))
    if not sp.issparse(value):
        return Operator(value.dot, value)
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {value.dtype}")
    if not (isinstance(value, sp.csr_array) and value.dtype is FLOAT):
        value = sp.csr_array(value, dtype=float)
    arrays = (value.indptr, value.indices, value.data)

    def multiply(v: Array) -> Array:
        out = np.empty(n)
        space.each(csr.multiply, arrays, v, out)
        return out

    return Operator(multiply, value)


def by_diagonals(operator: Operator, space: Space) -> Operator:
    """Return a faster form of a CSR operator if its longest row shows all of a few diagonals."""
    assert operator.csr
    (indptr, indices, data), n = operator.csr, space.size
    row = np.diff(indptr).argmax()
    offsets = indices[indptr[row] : indptr[row + 1]].astype(np.intp) - row
    if not 0 < offsets.size <= min(MAX_DIAGONALS, MAX_PADDING * data.size / n):
        return operator
    held = offsets, np.empty((offsets.size, n))
    has_other_entries = space.each(diagonals.gather, operator.csr, held)[0]
    if has_other_entries:
        return operator

    def multiply(v: Array) -> Array:
        out = np.empty(n)
        space.each(diagonals.multiply, held, v, out)
        return out

    faster = Operator(multiply, operator.matrix)
    faster.diagonals = held
    return faster


def matrix_fault(operator: Operator, space: Space) -> str | None:
    """Say what is wrong with the entries of an operator that has them."""
    if operator.matrix is None:
        return None
    if operator.csr is not None:
        skew, size = space.each(csr.skew, operator.csr)
        skew *= math.sqrt(operator.matrix.nnz)  # its terms have random signs
    else:
        with np.errstate(all="ignore"):
            u, v = np.cos(np.outer([1.0, 2.5], np.arange(1.0, space.size + 1) ** 2))
            hu, hv = operator.apply(u), operator.apply(v)
            skew, size = abs(u @ hv - v @ hu) * space.size**0.5, abs(hu).sum() + abs(hv).sum()
    if not math.isfinite(size):
        return NOT_FINITE
    return "is not symmetric" if abs(skew) > MAX_ASYMMETRY * size else None


def asymmetry(apply: Apply, space: Space, rng: np.random.Generator) -> float:
    """Estimate ‖A - Aᵀ‖ / ‖A‖ in the Frobenius norm, from three products."""
    probes = [space.random(rng) for _ in range(3)]
    inner, size = np.zeros((3, 3)), 0.0
    for i, v in enumerate(probes):
        w = apply(v)
        inner[i] = [space.dot(u, w) for u in probes]
        size = max(size, space.norm(w))
    if not math.isfinite(size):
        return math.nan
    return float(abs(inner - inner.T).max()) / size if size else 0.0


def nonlinearity(apply: Apply, space: Space, rng: np.random.Generator) -> float:
    """Return how far A(u + v) is from Au + Av, relative to its size."""
    u, v = space.random(rng), space.random(rng)
    gap = apply(u + v).copy()
    size = space.norm(gap)
    for part in (u, v):
        gap -= apply(part)
        space.synchronise()
    return space.norm(gap) / size if size else 0.0
