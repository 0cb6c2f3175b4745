"""A Hessian kept by one of SciPy's update strategies, such as BFGS or SR1."""

import copy
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._base.memory import Remembers
from ..kernels.jit import Array


class QuasiNewton(Remembers):
    remembers = ("x", "g", "matrix", "fresh")
    x: Array | None = None  # these are of the last point
    g: Array | None = None
    matrix: Array | None = None
    fresh: bool | None = None

    def __init__(self, strategy: HessianUpdateStrategy, size: int, max_memory: float):
        if (needed := 8.0 * size * size) > max_memory:
            raise ValueError(
                f"hess={type(strategy).__name__}() keeps a dense matrix of {needed:.3g} bytes, "
                f"which passes max_memory = {max_memory:.3g}; leave hess out, or raise max_memory"
            )
        self._strategy = copy.deepcopy(strategy)  # the caller's may serve another solve
        self._strategy.initialize(size, "hess")

    def at(self, x: Array, g: Array) -> Array:
        """Update with the step to this accepted point, and return the matrix."""
        if self.x is not None and (s := x - self.x).any():
            y = g - self.g
            if y.any():
                self._update(s, y)
        matrix = self._strategy.get_matrix().copy()
        fresh = getattr(self._strategy, "first_iteration", False)
        self.x, self.g, self.matrix, self.fresh = x, g, matrix, fresh
        return matrix

    def _update(self, s: Array, y: Array) -> None:
        """Skip an update that overflows, as one does when s and y are tiny."""
        before = copy.deepcopy(self._strategy)
        with np.errstate(all="ignore"):
            self._strategy.update(s, y)
        if not np.isfinite(self._strategy.get_matrix()).all():
            self._strategy = before

    def restore(self, memory: dict[str, Any]) -> None:
        """Go on exactly with BFGS and SR1. A strategy with other insides starts afresh."""
        if "matrix" in memory and hasattr(self._strategy, "B"):
            super().restore(memory)
            self._strategy.B = memory["matrix"].copy()
            self._strategy.first_iteration = bool(memory["fresh"])
