"""M="amg": one V-cycle of algebraic multigrid, on PyAMG's aggregates.

The interpolations are kept for as long as the couplings keep their proportions. A build then only
forms the coarse matrices anew.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.extras import require
from .._base.memory import Memory, within
from .._linalg.operators import Apply
from .._problem.problem import Problem
from ..kernels.jit import Array
from .base import Hints
from .entries import Reused, noise
from .multigrid.modes import softer, translations
from .multigrid.nodes import Nodes, nodes_of

BYTES_PER_ENTRY = 40  # of H, the least that a build needs
DENSE_ROW = 50, 10  # a row with more entries than a + b·mean is cut off from the others
CHANGED = 0.15  # relative, of the scaled couplings, from which the interpolations are made anew
FIRST_STEPS, LATER_STEPS = 8, 3  # of the search for soft modes
MOST_MODES = 3
COST = 16.0  # of a build, in preconditioned products


class Multigrid(Reused):
    name = "amg"

    def __init__(self, problem: Problem, max_memory: float, hints: Hints):
        super().__init__(problem, max_memory, hints)
        require("pyamg")
        self._nodes: Nodes | None = None
        self._ups: list[Any] = []
        self._couplings: Array | None = None  # a sketch of the matrix that `_ups` were made for
        self._modes: Array | None = None
        self._cycle: Apply | None = None

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        from .multigrid.hierarchy import build_hierarchy  # it imports PyAMG

        if BYTES_PER_ENTRY * matrix.nnz > self.max_memory or matrix.indices.dtype != np.int32:
            return None
        matrix, given = _without_dense_rows(matrix), self.hints.block_size
        size, place = self._nodes = self._nodes or (Nodes(given) if given else nodes_of(matrix))
        if place is not None:
            matrix, diagonal = _by_nodes(matrix, diagonal, size, place)
        if not self._blocks_fit(matrix, size):
            return None
        scale = 1 / np.sqrt(diagonal)
        probe = noise(diagonal.size)
        couplings, null = scale * (matrix @ (scale * probe)) - probe, None
        if (old := self._couplings) is None or abs(couplings - old).sum() > CHANGED * abs(
            old
        ).sum():
            null, self._couplings = self._near_null(matrix, diagonal), couplings
        self._cycle = None  # let go of the old one first
        built = build_hierarchy(matrix, size, self.max_memory, null, self._ups)
        self._cycle, self._ups, self.nbytes = cycle, *_ = built
        cost = COST + (0 if self._modes is None else 2 * LATER_STEPS * len(self._modes))
        if place is None:
            return cycle, cost
        return lambda v: cycle(np.bincount(place, v, diagonal.size))[place], cost

    def _blocks_fit(self, matrix: sp.csr_array, size: int) -> bool:
        """A build stores H in dense blocks, zeros included, and copies the near-null vectors."""
        max_entries, given = self.max_memory / BYTES_PER_ENTRY, self.hints.near_null
        if given is not None and given.size > max_entries:
            return False
        max_blocks = max_entries / size**2
        return matrix.nnz <= max_blocks or _count_blocks(matrix, size) <= max_blocks

    def _near_null(self, matrix: sp.csr_array, diagonal: Array) -> Array:
        from .multigrid.hierarchy import build_hierarchy

        assert self._nodes
        (size, place), given = self._nodes, self.hints.near_null
        if given is not None and place is not None:
            return np.column_stack([np.bincount(place, v, diagonal.size) for v in given.T])
        if given is not None:
            return given
        null = translations(matrix, diagonal, size)
        if size == 1:
            return null
        if self._modes is None or self._cycle is None:
            cycle = build_hierarchy(matrix, size, self.max_memory, null).cycle
            count, n = min(size * (size - 1) // 2, MOST_MODES), diagonal.size
            modes, steps = noise(count * n).reshape(count, n), FIRST_STEPS
            modes = np.array([cycle(np.sqrt(diagonal) * mode) for mode in modes])
        else:
            cycle, modes, steps = self._cycle, self._modes, LATER_STEPS
        with np.errstate(all="ignore"):
            self._modes = softer(matrix, diagonal, cycle, modes, steps)
        return np.hstack([null, self._modes.T / abs(self._modes).max()])

    def memory(self) -> Memory:
        if self._nodes is None:
            return super().memory()
        own = {**self._nodes._asdict(), "couplings": self._couplings, "modes": self._modes}
        for k, up in enumerate(self._ups):
            own |= {f"{k}.data": up.data, f"{k}.indices": up.indices, f"{k}.indptr": up.indptr}
            own[f"{k}.columns"] = up.shape[1]
        return super().memory() | {f"levels.{key}": value for key, value in own.items()}

    def restore(self, memory: Memory) -> None:
        if own := within(memory, "levels"):
            self._nodes = Nodes(own["size"], own.get("place"))
            self._couplings, self._modes = own.get("couplings"), own.get("modes")
            while up := within(own, str(len(self._ups))):
                shape = (len(up["indptr"]) - 1) * up["data"].shape[1], up["columns"]
                self._ups.append(sp.bsr_array((up["data"], up["indices"], up["indptr"]), shape))
        super().restore(memory)


def _count_blocks(matrix: sp.csr_array, size: int) -> int:
    """Return how many square blocks of this size hold an entry."""
    nodes = matrix.shape[0] // size
    parts = np.ones(matrix.nnz, bool), matrix.indices // size, matrix.indptr[::size].copy()
    blocks = sp.csr_array(parts, shape=(nodes, nodes))
    blocks.sum_duplicates()
    return int(blocks.nnz)


def _without_dense_rows(matrix: sp.csr_array) -> sp.csr_array:
    """Such a row would fill the coarse levels. Without it, Lanczos needs a step or two more."""
    lengths = np.diff(matrix.indptr)
    dense = lengths > DENSE_ROW[0] + DENSE_ROW[1] * lengths.mean()
    if not dense.any():
        return matrix
    others = sp.diags_array(1.0 * ~dense, format="csr")
    kept = others @ matrix @ others + sp.diags_array(dense * matrix.diagonal(), format="csr")
    return kept.sorted_indices()


def _by_nodes(
    matrix: sp.csr_array, diagonal: Array, size: int, place: Array
) -> tuple[sp.csr_array, Array]:
    """Renumber the unknowns node by node. Those that a node lacks get a row of their own."""
    padded = np.full(size * (place.max() // size + 1), np.median(diagonal))
    padded[place] = 0
    entries, index = matrix.tocoo(), place.astype(np.int32)
    moved = sp.csr_array((entries.data, (index[entries.row], index[entries.col])), 2 * padded.shape)
    moved = moved + sp.diags_array(padded, format="csr")
    padded[place] = diagonal
    return moved, padded
