"""M="amg": one V-cycle of algebraic multigrid, on PyAMG's aggregates.

The prolongators are kept for as long as the Hessian, scaled to a unit diagonal, changes little. A
build then only forms the coarse matrices again.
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
from .lagged import Lagged
from .matrices import fixed_random_vector, times
from .multigrid.modes import lowest_modes, translations
from .multigrid.nodes import Nodes, nodes_of

BYTES_PER_ENTRY = 36  # a build holds about three copies of H, at 12 bytes for each entry
# A row with this many times the mean number of entries is decoupled from the others. Heuristic: the
# rows of a mesh are within a small factor of their mean.
DENSE_ROW_RATIO = 10
# The relative change in the scaled off-diagonal entries from which the prolongators are rebuilt.
# Heuristic: it is below the threshold for a strong connection, on which the aggregates depend.
MAX_COUPLING_CHANGE = 0.15
# Of LOBPCG, from random vectors and from the last modes. Heuristic: the modes need only be smooth.
COLD_ITERATIONS, WARM_ITERATIONS = 8, 3
MAX_MODES = 3  # the rotations of a body in three dimensions
BUILD_COST = 16.0  # an estimate, in preconditioned products


class Multigrid(Lagged):
    name = "amg"

    def __init__(self, problem: Problem, max_memory: float, hints: Hints):
        super().__init__(problem, max_memory, hints)
        require("pyamg")
        self._nodes: Nodes | None = None
        self._prolongators: list[Any] = []
        # (D^-½ H D^-½ - I)v for a fixed v, and the H that the prolongators were built for.
        self._couplings: Array | None = None
        self._modes: Array | None = None
        self._cycle: Apply | None = None
        self._is_smoother_only = False

    @property
    def used(self) -> str:
        return "gauss-seidel" if self._is_smoother_only and not self.failed else super().used

    @property
    def remark(self) -> str:
        if self.used != "gauss-seidel":
            return super().remark
        return (
            "Multigrid found no useful coarse level that fits within max_memory, so only its "
            'smoother, "gauss-seidel", was used.'
        )

    def build(self, matrix: sp.csr_array, diagonal: Array) -> tuple[Apply, float] | None:
        from .multigrid.hierarchy import build_hierarchy  # it imports PyAMG

        pyamg_can_index = matrix.indices.dtype == np.int32
        if BYTES_PER_ENTRY * matrix.nnz > self.max_memory or not pyamg_can_index:
            return None
        matrix = _without_dense_rows(matrix)
        if self._nodes is None:
            block_size = self.hints.block_size
            self._nodes = Nodes(block_size) if block_size else nodes_of(matrix)
        size, place = self._nodes
        if place is not None:
            matrix, diagonal = _by_nodes(matrix, diagonal, size, place)
        if not self._blocks_fit(matrix, size):
            return None
        scale = 1 / np.sqrt(diagonal)
        probe = fixed_random_vector(diagonal.size)
        couplings = scale * times(self._space, matrix, scale * probe) - probe
        near_null = None  # keeps the prolongators
        if self._has_changed(couplings):
            near_null, self._couplings = self._near_null(matrix, diagonal), couplings
        self._cycle = None  # free the old one first
        hierarchy = build_hierarchy(
            self._space, matrix, diagonal, size, self.max_memory, near_null, self._prolongators
        )
        cycle, self._prolongators, self.nbytes, self._is_smoother_only = hierarchy
        self._cycle = cycle
        mode_count = 0 if self._modes is None else len(self._modes)
        cost = BUILD_COST + 2 * WARM_ITERATIONS * mode_count
        if place is None:
            return cycle, cost
        return lambda v: cycle(np.bincount(place, v, diagonal.size))[place], cost

    def _has_changed(self, couplings: Array) -> bool:
        if self._couplings is None:
            return True
        change = abs(couplings - self._couplings).sum()
        return bool(change > MAX_COUPLING_CHANGE * abs(self._couplings).sum())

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
        near_null = translations(matrix, diagonal, size)
        if size == 1:
            return near_null
        if self._modes is None or self._cycle is None:
            cycle = build_hierarchy(
                self._space, matrix, diagonal, size, self.max_memory, near_null
            ).cycle
            rotations = size * (size - 1) // 2
            count, n = min(rotations, MAX_MODES), diagonal.size
            modes, iterations = fixed_random_vector(count * n).reshape(count, n), COLD_ITERATIONS
            modes = np.array([cycle(np.sqrt(diagonal) * mode) for mode in modes])
        else:
            cycle, modes, iterations = self._cycle, self._modes, WARM_ITERATIONS
        with np.errstate(all="ignore"):
            self._modes = lowest_modes(self._space, matrix, diagonal, cycle, modes, iterations)
        return np.hstack([near_null, self._modes.T / abs(self._modes).max()])

    def memory(self) -> Memory:
        if self._nodes is None:
            return super().memory()
        size, place = self._nodes
        own: Memory = {
            "size": size,
            "place": place,
            "couplings": self._couplings,
            "modes": self._modes,
        }
        for k, p in enumerate(self._prolongators):
            own |= {f"{k}.data": p.data, f"{k}.indices": p.indices, f"{k}.indptr": p.indptr}
            own[f"{k}.columns"] = p.shape[1]
        return super().memory() | {f"levels.{key}": value for key, value in own.items()}

    def restore(self, memory: Memory) -> None:
        if own := within(memory, "levels"):
            self._nodes = Nodes(own["size"], own.get("place"))
            self._couplings, self._modes = own.get("couplings"), own.get("modes")
            while p := within(own, str(len(self._prolongators))):
                shape = (len(p["indptr"]) - 1) * p["data"].shape[1], p["columns"]
                parts = p["data"], p["indices"], p["indptr"]
                self._prolongators.append(sp.bsr_array(parts, shape))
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
    coupled = lengths > 1  # leaves out the unknowns that are fixed by a bound
    dense = lengths > DENSE_ROW_RATIO * (lengths[coupled].mean() if coupled.any() else 1)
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
