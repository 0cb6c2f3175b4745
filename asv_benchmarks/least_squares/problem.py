"""A least-squares problem, as a user would hand it to a solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..verdicts.case import Array


@dataclass(frozen=True)
class Problem:
    name: str
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Any]
    x0: Array
    bounds: tuple[Any, Any] = (-np.inf, np.inf)

    @np.errstate(all="ignore")
    def cost(self, x: Array) -> float:
        r = self.residuals(x)
        return float(r @ r / 2)


class BlockRows:
    """The pattern of a Jacobian whose block i has `height` rows, and the columns `columns[i]`."""

    def __init__(self, columns: np.ndarray, height: int, n: int) -> None:
        blocks, width = columns.shape
        self.indices = np.repeat(columns, height, axis=0).ravel().astype(np.int32)
        self.indptr = width * np.arange(blocks * height + 1, dtype=np.int32)
        self.shape = blocks * height, n

    def matrix(self, entries: Array) -> sp.csr_array:
        """The axes of `entries` are the row in a block, the column in a block, and the block."""
        data = entries.transpose(2, 0, 1).ravel()
        # A solver may sort the indices in place.
        return sp.csr_array((data, self.indices.copy(), self.indptr.copy()), shape=self.shape)
