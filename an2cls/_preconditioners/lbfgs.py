"""A limited-memory BFGS preconditioner, learnt from Hessian products that are already paid for."""

from typing import Any

import numpy as np

from .._objective import Objective, Point
from .._operators import Operator
from ..kernels import lbfgs
from ..kernels.jit import Array
from . import Preconditioner


class LimitedMemory(Preconditioner):
    learns = True

    def __init__(self, objective: Objective, max_memory: float):
        self._space = space = objective.space
        wanted = min(max(50_000 // space.order, 8), 2 * space.order)
        self.capacity = int(max(min(wanted, max_memory / (64 * space.order)), 1))
        self.nbytes = 4 * 8 * self.capacity * space.order
        self._steps = self._images = np.empty((0, space.size))  # rows s and Hs, with sᵀHs = 1
        self._scale = 1.0

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        if not len(self._steps):
            return None
        steps, images, scale = self._steps, self._images, self._scale
        parts, out = np.empty(len(steps)), np.empty(self._space.size)

        def apply(v: Array) -> Array:
            lbfgs.two_loop(steps, images, scale, v, parts, out)
            return out

        return Operator(apply)

    def learn(self, steps: Array, images: Array) -> None:
        if not len(steps):
            return
        old = max(len(self._steps) + len(steps) - self.capacity, 0)
        self._steps = np.concatenate([self._steps[old:], steps[-self.capacity :]])
        self._images = np.concatenate([self._images[old:], images[-self.capacity :]])
        self._scale = 1 / self._space.norm(images[-1]) ** 2

    def memory(self) -> dict[str, Any]:
        return {"steps": self._steps, "images": self._images, "scale": self._scale}

    def restore(self, memory: dict[str, Any]) -> None:
        self._steps, self._images, self._scale = memory["steps"], memory["images"], memory["scale"]
