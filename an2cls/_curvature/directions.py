"""A set of conjugate directions, and the part of H⁻¹ that they give."""

import math

import numpy as np

from .._linalg.space import Space
from ..kernels import curvature, vectors
from ..kernels.jit import TINY, Array


class ConjugateDirections:
    """Rows s and y = Hs with sᵢ·yⱼ = δᵢⱼ. On their span, H⁻¹ = SᵀS.

    A direction in which f is flat is held with a made-up y, which only keeps later directions
    independent of it. Once the store is full, each direction takes the place of the last, as in
    conjugate gradients. The sums avoid the BLAS, whose bits depend on its threads.
    """

    def __init__(self, space: Space, capacity: int):
        self._space = space
        self._s, self._y = np.empty((2, capacity, space.size))
        self._is_curved, self._slope_noise = np.zeros(capacity, bool), np.zeros(capacity)
        self._flat_length = np.zeros(capacity)  # of the step that showed no curvature, over s
        self.clear()

    def clear(self) -> None:
        self.kept = 0
        self._has_flat = False  # whether any of them is flat

    def diagonal(self) -> Array:
        """Return that of H, as far as the directions show it."""
        y = self.curved()[1]
        return np.einsum("ij,ij->j", y, y)

    def diagonal_curvature(self, p: Array) -> float:
        """Return what the diagonal of H alone would give for the curvature along p."""
        return self._space.sum(curvature.squared_terms, self._y, self._is_curved[: self.kept], p)[0]

    def add(self, s: Array, y: Array, slope_noise: float) -> None:
        self._store(s, y, True, slope_noise)

    def add_flat(self, p: Array, sizes: Array, noise: float) -> tuple[Array, Array]:
        """Hold a flat direction, and return its s and y. `sizes` are in the units of g."""
        y = np.sign(p) * sizes
        y = y if TINY < self._space.dot(p, y) < math.inf else p
        scale = math.sqrt(self._space.dot(p, y))
        self._store(s := p / scale, y := y / scale, False, noise / scale)
        self._flat_length[self.kept - 1] = scale
        return s, y

    def _store(self, s: Array, y: Array, is_curved: bool, slope_noise: float) -> None:
        row = min(self.kept, len(self._s) - 1)
        self._s[row], self._y[row], self.kept = s, y, row + 1
        self._is_curved[row], self._slope_noise[row] = is_curved, slope_noise
        if self._has_flat or not is_curved:
            self._has_flat = not self._is_curved[: self.kept].all()

    def curved(self) -> tuple[Array, Array]:
        rows = np.flatnonzero(self._is_curved[: self.kept]) if self._has_flat else slice(self.kept)
        return self._s[rows], self._y[rows]

    def flat_change(self, g: Array) -> tuple[float, float]:
        """Return how much f, with this gradient, changes along the flat steps, and its noise."""
        if not self._has_flat:
            return 0.0, 0.0
        lengths = np.where(self._is_curved, 0.0, self._flat_length)[: self.kept]
        change = np.sum(lengths * abs(self._dots(self._s, g)))
        return float(change), float(np.sum(lengths * self.slope_noise()))

    def without_flat_part(self, step: Array) -> Array:
        """Return the shortest step that differs from this one only along flat directions."""
        if not self._has_flat:
            return step
        flat = self._s[: self.kept][~self._is_curved[: self.kept]]
        gram = self._space.total(np.einsum("ik,jk->ij", flat, flat))
        norms, along = np.sqrt(gram.diagonal()), self._space.total(np.einsum("ij,j->i", flat, step))
        if not np.isfinite(gram / np.outer(norms, norms) + along / norms).all():
            return step
        weights = np.linalg.lstsq(gram / np.outer(norms, norms), along / norms)[0] / norms
        return step - np.einsum("i,ij->j", weights, flat)

    def slope_noise(self) -> Array:
        return self._slope_noise[: self.kept]

    def conjugate(self, p: Array) -> Array:
        """Return the part of p that is conjugate to every direction."""
        return self._less(p, self._dots(self._y, p), self._s)

    def reconjugate(self, p: Array, y: Array) -> tuple[Array, Array, float]:
        """Remove from p and y = Hp the parts along the directions that y still shows. Return
        both, and the curvature of what was removed. p is overwritten."""
        weights = self.slopes(y)
        removed = curvature.subtract_rows(self._s, weights, p)
        return p, self._less(y, weights, self._y), removed

    def slopes(self, g: Array) -> Array:
        """Return g·s for each curved direction, and zero for each flat one."""
        slopes = self._dots(self._s, g)
        return slopes * self._is_curved[: self.kept] if self._has_flat else slopes

    def residual(self, g: Array) -> Array:
        """Return what the directions leave unexplained of a gradient."""
        return self._less(g, self._dots(self._s, g), self._y)

    def combination(self, weights: Array) -> Array:
        self._space.each(vectors.combine, self._s, weights, out := np.empty(self._space.size))
        return out

    def _dots(self, rows: Array, v: Array) -> Array:
        curvature.row_products(rows, v, dots := np.empty(self.kept))
        return self._space.total(dots)

    def _less(self, v: Array, weights: Array, rows: Array) -> Array:
        curvature.subtract_rows(rows, weights, out := v.copy())
        return out
