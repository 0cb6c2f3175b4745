"""The leaves of a structure, end to end in one vector."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.arguments import real_copy
from ..kernels.jit import Array


class Packing:
    def __init__(self, leaves: Iterable[Any]):
        arrays = [real_copy(leaf) for leaf in leaves]
        if not arrays:
            raise ValueError("x0 holds no unknowns: it is empty, or all of it is frozen")
        self.x = np.concatenate([array.ravel() for array in arrays])
        self._shapes = [array.shape for array in arrays]
        self._edges = [0, *itertools.accumulate(map(math.prod, self._shapes))]

    def symmetric_indices(self, x: Array) -> Any:
        """Return an index for each entry. In a symmetric matrix, (i, j) and (j, i) share one."""
        indices = self.split(np.arange(x.size))
        for part, block in zip(self.split(x), indices, strict=True):
            if part.ndim > 1 and np.array_equal(part, part.mT):
                block[...] = np.minimum(block, block.mT)
        return np.concatenate([block.ravel() for block in indices])

    def split(self, x: Any) -> list[Any]:
        """Return the part of x for each leaf, in its shape."""
        flat, spans = x.reshape(-1), itertools.pairwise(self._edges)
        return [flat[a:b].reshape(shape) for (a, b), shape in zip(spans, self._shapes, strict=True)]


def like(leaf: Any, values: Any) -> Any:
    """Return a copy of `values` in the type of a leaf that is a NumPy array or a number."""
    if not isinstance(leaf, np.ndarray | np.generic):
        return float(values)
    array = np.array(values, leaf.dtype if leaf.dtype.kind == "f" else float)
    return array if isinstance(leaf, np.ndarray) else array[()]
