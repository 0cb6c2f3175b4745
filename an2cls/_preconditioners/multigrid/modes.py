"""The vectors that H nearly maps to zero, which the coarse levels must be able to represent.

Translations follow from the nodes. Rotations would need coordinates, but the lowest eigenvectors
are close to rigid motions on each aggregate, and so can take their place.
"""

import numpy as np
import scipy.sparse as sp

from ..._linalg.operators import Apply
from ..._linalg.space import Space
from ...kernels.jit import Array
from ..matrices import times

# Directions with a smaller eigenvalue in the scaled Gram matrix are dropped as dependent. The rest
# are orthonormalised to within ε / 1e-10, or six digits.
MIN_GRAM_EIGENVALUE = 1e-10
SAMPLED_ROWS = 2000  # their median is within about a percentile of that of all rows


def translations(matrix: sp.csr_array, diagonal: Array, size: int) -> Array:
    """Return a column for each component: constant, or constant once H has a unit diagonal."""
    n = diagonal.size
    rows = np.random.default_rng(0).choice(n, min(SAMPLED_ROWS, n), replace=False)
    sample = matrix[rows]

    def relative_residual(v: Array) -> float:
        return float(np.median(abs(sample @ v) / (diagonal[rows] * v[rows])))

    scaled = 1 / np.sqrt(diagonal / diagonal.max())
    weights = min(np.ones(diagonal.size), scaled, key=relative_residual)
    return np.tile(np.eye(size), (diagonal.size // size, 1)) * weights[:, None]


def lowest_modes(
    space: Space, matrix: sp.csr_array, diagonal: Array, cycle: Apply, modes: Array, steps: int
) -> Array:
    """Improve the rows of `modes` by LOBPCG (Knyazev, 2001) on Hx = λDx."""
    count, root = len(modes), np.sqrt(diagonal)
    basis = modes * root  # in the variables in which D = I
    images = np.array([times(space, matrix, mode) / root for mode in modes])
    for step in range(steps + 1):
        values, weights = _rayleigh_ritz(basis, images, count)
        last = weights.copy()
        last[:, :count] = 0  # what is new in each vector, which is the conjugate direction
        weights = np.vstack([weights, last]) if step else weights
        basis, images = weights @ basis, weights @ images
        if step == steps or len(values) < count:
            break
        residuals = images[:count] - values[:, None] * basis[:count]
        new = np.array([cycle(root * residual) for residual in residuals])
        basis = np.vstack([basis, new * root])
        images = np.vstack([images, *(times(space, matrix, v) / root for v in new)])
    found = basis[:count]
    return found / root if len(values) == count else modes


def _rayleigh_ritz(basis: Array, images: Array, count: int) -> tuple[Array, Array]:
    """Return the lowest Ritz values, and rows of weights for their vectors."""
    gram, energy = basis @ basis.T, basis @ images.T
    if not np.isfinite(gram + energy).all():
        return np.empty(0), np.empty((0, len(basis)))
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))[:, None]
    sizes, axes = np.linalg.eigh(scale * gram * scale.T)
    axes = (
        scale * axes[:, sizes > MIN_GRAM_EIGENVALUE] / np.sqrt(sizes[sizes > MIN_GRAM_EIGENVALUE])
    )
    values, vectors = np.linalg.eigh(axes.T @ energy @ axes)
    return values[:count], (axes @ vectors[:, :count]).T
