"""Vectors spread over the ranks of an MPI communicator.

Ranks meet in one Allreduce of a fixed length, on a communicator of our own. It carries sums, and
a flag for each way in which a run can end. So a rank that must stop joins whichever reduction the
others come to next, and all stop there. One follows every call to the user, so that no rank
enters the user's own collectives alone.
"""

import math
import os
import weakref
import zlib
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.status import Halt, Status
from ..kernels.jit import Array
from .space import Space

MAX_SUMS = 20  # an L-BFGS product with m pairs needs 2m + 2, so this allows nine
# Ranks whose values of f differ by more than this fraction of |f| have not summed it. Heuristic:
# far above the rounding error of a sum, and far below the difference between two local parts.
MAX_DISAGREEMENT = 1e-3
_ENDINGS = (None, *sorted(Status, reverse=True))  # None is an exception; the earlier one wins


class Distributed(Space):
    sums_are_free, most_sums = False, MAX_SUMS

    def __init__(self, comm: Any):
        if not isinstance(comm, require("mpi4py.MPI").Intracomm) or not comm:
            raise TypeError(f"comm must be an mpi4py communicator, not {comm!r}")
        super().__init__(0)
        self._comm = comm.Dup()
        self._free = weakref.finalize(self, self._comm.free)  # a Solver may be dropped half-way
        self._ranks = comm.Get_size()
        self._sent, self._received = np.zeros((2, MAX_SUMS + len(_ENDINGS)))
        self._ended = False
        self._largest = 0.0  # of |f| so far

    def join(self, size: int, settings: object) -> None:
        """Learn the other ranks' sizes, and make sure that all have the same `settings`."""
        if os.environ.get("OMP_NUM_THREADS"):  # otherwise the cores are for the ranks
            super().__init__(size)
        self.size, self.rank, self.serial = size, self._comm.Get_rank(), False
        table = np.zeros((2, self._ranks))
        table[:, self.rank] = size, zlib.crc32(repr(settings).encode())
        sizes, digests = self.total(table).astype(int).tolist()
        self.total_size, self.max_local_size = sum(sizes), max(sizes)
        self.offset = sum(sizes[: self.rank])
        if len(set(digests)) > 1:
            raise ValueError("the ranks of comm differ in their options, derivatives or resume")
        if self.total_size == 0:
            raise ValueError("x0 is empty on every rank")

    def need_whole(self, refusal: str) -> None:
        raise ValueError(f"with comm, {refusal}")

    def _reduce(self, sums: Any) -> Array:
        self._sent[: len(sums)] = sums
        self._sent[len(sums) : MAX_SUMS] = 0.0
        self._comm.Allreduce(self._sent, self._received)
        flags = self._received[MAX_SUMS:]
        if flags.any():
            self._ended, ending = True, _ENDINGS[int(flags.nonzero()[0][0])]
            if ending is None:
                raise RuntimeError("an2cls stopped because another rank raised an exception")
            raise Halt(ending)
        return self._received[: len(sums)]

    def total(self, parts: Array) -> Array:
        if parts.size <= MAX_SUMS:
            return self._reduce(parts.ravel()).reshape(parts.shape).copy()
        parts, sums = np.ascontiguousarray(parts, float), np.empty(parts.shape)
        self.synchronise()  # every rank is here, so a reduction of another length is safe
        self._comm.Allreduce(parts, sums)
        return sums

    def sum(self, kernel: Any, *arguments: Any) -> tuple[float, float]:
        first, second = self._reduce(self.each(kernel, *arguments)).tolist()
        return first, second

    def synchronise(self) -> None:
        self._reduce(())

    def least(self, value: float) -> float:
        values = np.zeros(self._ranks)
        values[self.rank] = value
        return float(self.total(values).min())

    def agree(self, value: float) -> float:
        """Return rank 0's value, or NaN if any rank's is not finite."""
        first, total = self._reduce((value if self.rank == 0 else 0.0, value)).tolist()
        if not math.isfinite(total):
            return first if not math.isfinite(first) else math.nan
        self._largest = max(self._largest, abs(first))
        if abs(total / self._ranks - first) > MAX_DISAGREEMENT * self._largest:
            raise ValueError("with comm, fun must return the same, global value on every rank")
        return first

    def halt(self, status: Status) -> None:
        """Raise a flag that ends the run at the next reduction."""
        self._sent[MAX_SUMS + _ENDINGS.index(status)] = 1.0

    def conclude(self, halt: Halt | None) -> Halt | None:
        if self._ended:
            return halt
        self._sent[MAX_SUMS:] = 0.0
        self._sent[MAX_SUMS + _ENDINGS.index(halt and halt.status)] = 1.0
        try:
            self._reduce(())
        except Halt as agreed:
            return halt if halt and halt.status == agreed.status else agreed.with_traceback(None)
        except RuntimeError:
            if halt:
                raise
        return None

    def random(self, rng: np.random.Generator) -> Array:
        seed = [int(rng.integers(2**63)), self.rank]
        return np.random.default_rng(seed).standard_normal(self.size)

    def close(self) -> None:
        super().close()
        self._free()
