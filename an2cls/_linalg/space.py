"""Inner products and other passes over vectors: the only code that knows where a vector lives."""

import contextlib
import math
import os
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any

import numba
import numpy as np

from .._base.status import Halt, Status
from ..kernels import vectors
from ..kernels.jit import TINY, Array
from ..kernels.vectors import BLOCK

BlockKernel = Callable[..., tuple[float, float]]

# Below this length a second thread saves little, and the one-call Lanczos step is kept.
# The benchmark slow.threads measures it.
THREADED_SIZE = 4 * BLOCK
MAX_THREADS = 8  # these passes are bound by memory, which a few cores saturate


def _threads(size: int) -> int:
    if size < THREADED_SIZE:
        return 1
    # OpenMP takes a list, with a count for each level of nesting.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    allowed = int(asked) if asked.isdecimal() else MAX_THREADS
    available = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return max(1, min(allowed, available, MAX_THREADS, size // (2 * BLOCK)))


class Space:
    """Vectors of `size` entries, held by this process.

    Threads belong to one solve and sleep between passes, so they neither compete with a BLAS
    pool nor mind a fork. Blocks are fixed and summed in order: the thread count changes no bit.
    """

    sums_are_free = True  # whether a sum over whole vectors needs no message
    most_sums = 1 << 30  # that one message carries

    def __init__(self, size: int):
        self.size = size  # the entries that this process holds
        self.total_size = size  # the number of unknowns, over all MPI ranks
        self.max_local_size = size  # the most entries that any rank holds
        self.rank = self.offset = 0  # of this process, and of its first entry
        self.threads = _threads(size)
        self.serial = self.threads == 1  # whether one kernel call may do a whole Lanczos step
        self._is_one_block = size <= BLOCK and self.sums_are_free  # so one kernel call sums it
        self._pool = None
        if not self.serial:
            with contextlib.suppress(RuntimeError):  # see `_share`
                self._pool = futures.ThreadPoolExecutor(self.threads - 1, "an2cls")

    def join(self, size: int, settings: object) -> None:
        """Take the length of x, and make sure that all who share it have the same `settings`."""
        if size == 0:
            raise ValueError("x0 is empty")
        Space.__init__(self, size)

    def need_whole(self, refusal: str) -> None:
        """Refuse what works only on whole vectors, unless this process holds them."""

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def each(self, kernel: BlockKernel, *arguments: Any) -> tuple[float, float]:
        """Run a kernel over the entries held here, and return its two sums."""
        size = self.size
        if size <= BLOCK:
            return kernel(0, size, *arguments)
        first = second = 0.0
        blocks = [(lo, min(lo + BLOCK, size)) for lo in range(0, size, BLOCK)]
        for a, b in self.map(kernel, blocks, *arguments):
            first, second = first + a, second + b
        return first, second

    def map(
        self, task: Callable[..., Any], items: Sequence[tuple[Any, ...]], *arguments: Any
    ) -> list[Any]:
        """Return task(*item, *arguments) for each item. The threads take them in no fixed order."""
        if len(items) == 1:
            return [task(*items[0], *arguments)]
        results: list[Any] = [None] * len(items)
        waiting = iter(range(len(items)))

        def work() -> None:
            for k in waiting:
                results[k] = task(*items[k], *arguments)

        jobs = self._share(work)
        work()
        for job in jobs:
            if not job.cancel():
                job.result()
        return results

    def _share(self, work: Callable[[], None]) -> list[futures.Future[None]]:
        """Start the other threads on `work`, unless Python or the system refuses them.

        Python does so once the main thread has ended. The calling thread then does it all.
        """
        try:
            return [self._pool.submit(work) for _ in range(1, self.threads)] if self._pool else []
        except RuntimeError:
            Space.close(self)  # waits for those that did start
            return []

    sum = each  # runs a kernel over whole vectors, and returns its two sums

    def total(self, parts: Array) -> Array:
        """Turn sums over the entries held here into sums over whole vectors."""
        return parts

    def synchronise(self) -> None:
        """Mark the end of a call to the user that no sum follows."""

    def least(self, value: float) -> float:
        """Turn a minimum over the entries held here into one over a whole vector."""
        return value

    def greatest(self, value: float) -> float:
        """Turn a maximum over the entries held here into one over a whole vector."""
        return -self.least(-value)

    def largest(self, v: Array) -> float:
        """Return the largest entry of a whole vector that has no negative one."""
        return self.greatest(float(v.max(initial=0.0)))

    def agree(self, value: float) -> float:
        """Return the value of f that the whole run is to use."""
        return value

    def halt(self, status: Status) -> None:
        """End the run for a reason that arose here."""
        raise Halt(status)

    def conclude(self, halt: Halt | None) -> Halt | None:
        """Say that the run has ended here, by an exception if None. Return how it ends for all."""
        return halt

    def count(self, mask: Array) -> int:
        count = np.count_nonzero(mask)
        return int(count if self.sums_are_free else self.total(np.array([count], float))[0])

    def dot(self, v: Array, w: Array) -> float:
        if self._is_one_block:
            return vectors.dot(0, self.size, v, w)[0]
        return self.sum(vectors.dot, v, w)[0]

    def norm(self, v: Array) -> float:
        """Return the Euclidean norm, even where its square overflows or underflows."""
        if self._is_one_block:
            square, size = vectors.dot(0, self.size, v, v)
        else:
            square, size = self.sum(vectors.dot, v, v)
        if TINY < square < math.inf:
            return math.sqrt(square)
        if not 0 < size < math.inf:
            return size
        return size * math.sqrt(self.sum(vectors.scale, v, size, np.empty_like(v))[0])

    def add(self, x: Array, factor: float, s: Array) -> Array:
        out = np.empty(self.size)
        self.each(vectors.add, x, factor, s, out)
        return out

    def multiple(self, factor: float, v: Array) -> Array:
        """Return factor·v, in half the time that NumPy takes for a short vector."""
        out = np.empty(self.size)
        if self._is_one_block:
            vectors.multiply(0, self.size, factor, v, out)
        else:
            self.each(vectors.multiply, factor, v, out)
        return out

    def displace(self, x: Array, s: Array) -> tuple[Array, float, float]:
        """Return x + s, ‖s‖₁ over the entries of x that it has changed, and ‖x + s‖₁."""
        out = np.empty(self.size)
        if self._is_one_block:
            distance, size = vectors.add(0, self.size, x, 1.0, s, out)
        else:
            distance, size = self.sum(vectors.add, x, 1.0, s, out)
        return out, distance, size

    def random(self, rng: np.random.Generator) -> Array:
        """Return a vector of independent standard normal entries."""
        return rng.standard_normal(self.size)
