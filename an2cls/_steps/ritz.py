"""What a Lanczos run has learnt about H, as pairs for a quasi-Newton preconditioner."""

import numpy as np

from .._linalg.spectrum import eigenpairs
from ..kernels.jit import TINY, Array
from ..kernels.residual import DIAG, NORM, OFF
from .lanczos import Lanczos

LONGEST = 500  # steps that are used; their eigenvectors cost the cube of this
NEGLIGIBLE = 1e-14  # of the largest Ritz value: a smaller one is rounding error


def ritz_pairs(lanczos: Lanczos, most: int) -> tuple[Array, Array]:
    """Return rows s and |H|s with sᵀ|H|s = 1: Ritz vectors, the most extreme ones last."""
    table, basis, dual = lanczos.table, lanczos.basis, lanczos.dual
    p = min(lanczos.count, lanczos.kept - 1, lanczos.kept_dual - 1, LONGEST)
    if p < 1 or not (spectrum := eigenpairs(table[DIAG, :p], table[OFF])):
        return basis[:0], dual[:0]  # the pairs only save work
    values, z = spectrum
    size = abs(values)
    distance = abs(np.log(size + TINY) - np.log(np.median(size) + TINY))
    chosen = np.argsort(-distance)[: max(most, 1)]
    chosen = chosen[size[chosen] > NEGLIGIBLE * size.max()][::-1]
    z = z[chosen] / np.sqrt(size[chosen])[:, None]
    # H V = Q T + α q eₚᵀ, where the last q is missing if the process has broken down.
    weights = np.column_stack([z * size[chosen, None], z[:, -1] * table[OFF, p - 1]])
    norms = table[NORM, : p + 1]
    rows = p + (norms[p] > 0)
    return (z / norms[:p]) @ basis[:p], (weights[:, :rows] / norms[:rows]) @ dual[:rows]
