"""What a Lanczos run has learnt about H, for the memory of curvature. It costs no product."""

import numpy as np

from .._linalg.spectrum import eigenpairs
from ..kernels import lanczos as kernels
from ..kernels.jit import TINY, Array
from ..kernels.residual import DIAG, NORM, OFF
from .lanczos import RITZ_STEPS, Lanczos

LEAST_RITZ_VALUE = 1e-14  # of the largest Ritz value: a smaller one is rounding error
LEAST_PRODUCTS = 8  # products, from which they show the sizes of the rows
PRIOR = 1e-30  # the weight of the old diagonal, which decides where the products show nothing


class LanczosCurvature:
    def __init__(self, lanczos: Lanczos):
        self._lanczos = lanczos
        self._steps = min(lanczos.count, lanczos.kept - 1, lanczos.kept_dual - 1, RITZ_STEPS)

    def ritz(self, most: int) -> tuple[Array, Array]:
        """Return rows s and |H|s with sᵀ|H|s = 1: Ritz vectors, the most extreme ones last."""
        table, basis, dual, p = (
            self._lanczos.table,
            self._lanczos.basis,
            self._lanczos.dual,
            self._steps,
        )
        if p < 1 or not (spectrum := eigenpairs(table[DIAG, :p], table[OFF])):
            return basis[:0], dual[:0]  # the pairs only save work
        values, z = spectrum
        size = abs(values)
        logs = np.log(size + TINY)
        chosen = np.argsort(-abs(logs - np.sort(logs)[p // 2]))[:most]
        chosen = chosen[size[chosen] > LEAST_RITZ_VALUE * size.max()][::-1]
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
        if p < LEAST_PRODUCTS:
            return old
        given, images = np.empty((2, space.size))
        arrays = lanczos.basis, lanczos.dual, lanczos.table, p, old, given, images
        total, image_total = space.sum(kernels.sums_of_squares, *arrays)
        if not (TINY < total < 1 / TINY and TINY < image_total < 1 / TINY):
            return old
        prior = PRIOR / space.order
        return old * np.sqrt((given / total + prior) / (images / image_total + prior))
