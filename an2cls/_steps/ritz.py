"""Ritz pairs and row norms of H from a Lanczos run, for L-BFGS. They cost no product."""

import numpy as np

from .._linalg.spectrum import eigenpairs
from ..kernels import lanczos as kernels
from ..kernels.jit import TINY, Array
from ..kernels.residual import DIAG, NORM, OFF
from .lanczos import MAX_RITZ_STEPS, Lanczos

MIN_RITZ_VALUE = 1e-14  # of the largest; within some tens of ε, a value is rounding error
# Fewer products estimate the row norms of H too poorly. Without this limit, the workloads take 28%
# more work.
MIN_PRODUCTS_FOR_DIAGONAL = 8
# The weight of the old diagonal. It is about ε², and so decides only where the products are zero.
PRIOR_WEIGHT = 1e-30


class LanczosCurvature:
    def __init__(self, lanczos: Lanczos):
        self._lanczos = lanczos
        self._steps = min(lanczos.count, lanczos.kept - 1, lanczos.kept_dual - 1, MAX_RITZ_STEPS)

    def ritz(self, most: int) -> tuple[Array, Array]:
        """Return rows s and |H|s with sᵀ|H|s = 1: Ritz vectors, the most extreme ones last."""
        lanczos, p = self._lanczos, self._steps
        table, basis, dual = lanczos.table, lanczos.basis, lanczos.dual
        if p < 1 or not (spectrum := eigenpairs(table[DIAG, :p], table[OFF])):
            return basis[:0], dual[:0]  # the pairs only save work
        values, z = spectrum
        size = abs(values)
        logs = np.log(size + TINY)
        chosen = np.argsort(-abs(logs - np.sort(logs)[p // 2]))[:most]
        chosen = chosen[size[chosen] > MIN_RITZ_VALUE * size.max()][::-1]
        z = z[chosen] / np.sqrt(size[chosen])[:, None]
        # H V = Q T + α q eₚᵀ, where the last q is missing if the process has broken down.
        weights = np.column_stack([z * size[chosen, None], z[:, -1] * table[OFF, p - 1]])
        norms = table[NORM, : p + 1]
        rows = p + (norms[p] > 0)
        return (z / norms[:p]) @ basis[:p], (weights[:, :rows] / norms[:rows]) @ dual[:rows]

    def diagonal(self, old: Array) -> Array:
        """Return, up to a factor, how much H shrinks each entry of the Lanczos vectors."""
        lanczos, space = self._lanczos, self._lanczos.space
        p = self._steps - (not lanczos.table[NORM, max(self._steps, 0)] > 0)
        if p < MIN_PRODUCTS_FOR_DIAGONAL:
            return old
        given, images = np.empty((2, space.size))
        arrays = lanczos.basis, lanczos.dual, lanczos.table, p, old, given, images
        total, image_total = space.sum(kernels.sums_of_squares, *arrays)
        if not (TINY < total < 1 / TINY and TINY < image_total < 1 / TINY):
            return old
        prior = PRIOR_WEIGHT / space.total_size
        return old * np.sqrt((given / total + prior) / (images / image_total + prior))
