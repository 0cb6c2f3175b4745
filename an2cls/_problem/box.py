"""Simple bounds: checking them, projecting on them, and telling which of them bind."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from .._base.arguments import real_array
from .._linalg.space import Space
from ..kernels import box
from ..kernels.jit import Array
from .domain import Domain


class Box(Domain):
    among = " among the free variables"

    def __init__(self, bounds: Any, shape: tuple[int, ...], space: Space):
        size, self._space = math.prod(shape), space
        if isinstance(bounds, Bounds):
            self.lower, self.upper = (_spread(limit, shape) for limit in (bounds.lb, bounds.ub))
        else:
            self.lower, self.upper = _from_pairs(bounds, size)
        self.limits = self.lower, self.upper
        for fault, where in [
            ("a NaN limit", np.isnan(self.lower) | np.isnan(self.upper)),
            ("a lower limit above the upper one", self.lower > self.upper),
            ("no finite point", (self.lower == np.inf) | (self.upper == -np.inf)),
        ]:
            if np.count_nonzero(where):
                i = where.argmax()
                pair = f"its (min, max) is ({self.lower[i]}, {self.upper[i]})"
                raise ValueError(f"bounds has {fault} for variable {i}: {pair}")

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def room(self, x: Array) -> tuple[Array, Array]:
        """Return the limits on a step from x."""
        return self.lower - x, self.upper - x

    def clip(self, x: Array, s: Array, moved: Array) -> None:
        """Put `moved` = x + s into the box, and exactly on each bound that s was to reach."""
        self._space.each(box.clip, self.limits, x, s, moved)

    def on_free(self, x: Array, g: Array, v: Array) -> Array:
        """Return v with zeros for the variables that g holds to a bound."""
        self._space.each(box.zero_active, self.limits, x, g, v, out := np.empty(x.size))
        return out

    def projected_step(self, x: Array, g: Array, alpha: float, d: Array) -> tuple[Array, float]:
        """Return the step to the projection of x + alpha·d, and its product with g."""
        step = np.empty(x.size)
        return step, self._space.sum(box.projected_step, self.limits, x, g, alpha, d, step)[0]

    def taken(self, x: Array, s: Array, moved: Array) -> Array:
        return moved - x

    def not_held(self, x: Array, g: Array) -> Array:
        held = ((x <= self.lower) & (g > 0)) | ((x >= self.upper) & (g < 0))
        return ~held & (self.lower < self.upper)

    def reflect(self, x: Array, move: Array) -> Array:
        moved = x + move
        return self.project(np.where(self.project(moved) == moved, moved, x - move))

    def room_along(self, x: Array, p: Array) -> tuple[float, float]:
        moves = p != 0
        with np.errstate(over="ignore"):
            ends = np.array([room[moves] / p[moves] for room in self.room(x)])
        behind, ahead = -ends.min(axis=0), ends.max(axis=0)
        least = self._space.least
        return least(float(behind.min(initial=np.inf))), least(float(ahead.min(initial=np.inf)))

    def movable(self, v: Array) -> Array:
        return v * (self.lower < self.upper)

    def mask_near_bounds(self, x: Array, v: Array, margin: float) -> Array:
        return v * (np.minimum(x - self.lower, self.upper - x) > margin)

    def contains(self, x: Array) -> bool:
        return not self._space.count(self.project(x) != x)

    def is_unbounded(self) -> bool:
        return bool(self._space.count(np.isinf(self.lower) | np.isinf(self.upper)))

    def projected_gradient(self, x: Array, g: Array) -> Array:
        """Only a variable that is on its bound is held by it: any distance depends on units."""
        self._space.each(box.project, self.limits, x, g, out := np.empty(x.size))
        return out

    def finite_hessian(self, hessian: Any, x: Array) -> Any:
        """Return a copy of H with zeros for what is not finite in the variables on a bound."""
        held, copy = (x == self.lower) | (x == self.upper), sp.coo_array(hessian, copy=True)
        copy.data[~np.isfinite(copy.data) & (held[copy.row] | held[copy.col])] = 0.0
        return copy if sp.issparse(hessian) else copy.toarray()

    def inward(self, x: Array, move: Array, steps: int) -> Array:
        below, above = self.room(x)
        move = np.where((steps * move < below) | (steps * move > above), -move, move)
        return np.where((below < 0) & (above > 0), np.clip(move, below / steps, above / steps), 0.0)

    def active(self, x: Array, g: Array) -> Array:
        low, high = x == self.lower, x == self.upper
        return np.where(low & ~(high & (g < 0)), -1, high.astype(int))


def _spread(limit: Any, shape: tuple[int, ...]) -> Array:
    array = real_array(limit, "bounds")
    try:
        flat = array.shape == (math.prod(shape),)
        return np.array(
            array if flat else np.broadcast_to(array.squeeze() if array.size == 1 else array, shape)
        ).ravel()
    except ValueError:
        raise ValueError(f"bounds has shape {array.shape}, but x0 has shape {shape}") from None


def _limit(value: Any, endless: float) -> Any:
    return endless if value is None else value.item() if isinstance(value, np.ndarray) else value


def _from_pairs(bounds: Any, size: int) -> tuple[Array, Array]:
    try:
        if not isinstance(bounds, np.ndarray) or bounds.dtype == object:
            bounds = [(_limit(low, -np.inf), _limit(high, np.inf)) for low, high in bounds]
        pairs = real_array(bounds, "bounds").reshape(len(bounds), 2)
    except (TypeError, ValueError) as error:
        raise ValueError("bounds must be a Bounds or a sequence of (min, max) pairs") from error
    if len(pairs) not in (1, size):
        raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {size} entries")
    return np.full(size, pairs[:, 0]), np.full(size, pairs[:, 1])
