"""The spectrum of a Lanczos matrix, by the QL kernel."""

import numpy as np

from ..kernels import tridiagonal
from ..kernels.jit import Array


def eigenpairs(diag: Array, off: Array) -> tuple[Array, Array] | None:
    """Return the eigenvalues in ascending order and their vectors as rows, or None if QL fails.

    off[j] joins rows j and j + 1, and `off` is at least as long as `diag`.
    """
    values, vectors = diag.copy(), np.eye(diag.size)
    return (values, vectors) if tridiagonal.ql(values, off[: diag.size].copy(), vectors) else None
