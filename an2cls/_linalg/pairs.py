"""A ring buffer of L-BFGS pairs (s, y), and products with the inverse Hessian H that they give.

`kernels/secant.py` has the formulas, and defines S, Y and R.
"""

import math
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .._base.memory import Deferred, Memory
from ..kernels import secant
from ..kernels.jit import Array, entry
from ..kernels.vectors import BLOCK
from .operators import Apply, Operator
from .space import Space

Ends = tuple[Array, Array, Array, Array]  # x₀, x₁, g₀, g₁, whose differences are a pair
INNER_PRODUCTS = 5  # that `secant.inner_products` returns

# A pair is skipped unless s·y > 0, and s·s / s·y and y·y / s·y are below this. With s·y = 1, the
# entries are then below 1e30 and fit float32.
MAX_CURVATURE = 1e60
# A pair is made conjugate to the one before, (s₀, y₀), if |s·y₀ - s₀·y| < MAX_MISMATCH·√(s·y), and
# if that leaves MIN_INDEPENDENCE of s·y. On a quadratic the mismatch is zero. Both are heuristic.
MAX_MISMATCH, MIN_INDEPENDENCE = 0.1, 0.01
LIMITS = MAX_CURVATURE, MAX_MISMATCH, MIN_INDEPENDENCE
# H₀⁻¹ moves this fraction of the way to the diagonal of its BFGS update. Gilbert and Lemaréchal
# take the whole update. The value is heuristic; any below 1 keeps the diagonal away from zero.
DIAGONAL_DAMPING = 0.5


@cache
def _compiled_kernels(dtype: type) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return `apply` and `update` without Numba's dispatch on types. Every vector that reaches them
    is a contiguous float64 one."""
    pairs: Array = np.empty((2, 2, 2), dtype)
    table, v, index, number = np.empty((2, 2)), np.empty(2), 0, 0.0
    return (
        entry(secant.apply, pairs, table, index, index, v, number, v, number, v, table),
        entry(secant.update, pairs, index, index, v, v, v, v, v, LIMITS, number, v, table),
    )


def _in_order(ring: Array, first: int, count: int) -> Array:
    """Copy slots of a ring buffer, which are its second index."""
    return ring.take(np.arange(first, first + count), axis=1, mode="wrap")


def _upper(gram: Array, first: int, count: int) -> Array:
    """Return R, above its diagonal of ones."""
    return np.triu(_in_order(_in_order(gram, first, count).T, first, count), 1)


class Pairs:
    """Holds the last `capacity` pairs. The `spare` ones before them stay intact, so that a
    checkpoint from before that many additions can still be made."""

    def __init__(self, space: Space, capacity: int, spare: int, dtype: type):
        self._space, self._capacity, self._slots = space, capacity, capacity + spare
        self._pairs: Array = np.zeros((2, self._slots, space.size), dtype)
        self._gram = np.zeros((self._slots, self._slots))
        blocks = max(-(-space.size // BLOCK), 1)
        self._sums = np.zeros((blocks + 1, 2 * self._slots + INNER_PRODUCTS))
        self._single_call = blocks == 1 and space.sums_are_free  # of a kernel, for each operation
        if self._single_call:
            self._apply, self._update = _compiled_kernels(dtype)
        self.first = self.count = 0
        self._complete = True  # whether R has the column of the newest pair
        self._deferred_copies: list[weakref.ref[Deferred]] = []

    def _total(self, length: int) -> Array:
        if self._single_call:
            return self._sums[0, :length]
        return self._space.total(self._sums[:-1, :length].sum(axis=0))

    def _last(self) -> int:
        return (self.first + self.count - 1) % self._slots

    def _prepare_to_add(self, any_vector: Array) -> None:
        """Copy the pairs for any State that still refers to them, and complete R."""
        while self._deferred_copies:
            if deferred := self._deferred_copies.pop()():
                deferred.get()
        if not self._complete:
            self._weights(any_vector)  # which fills in R's last column

    def _advance(self) -> None:
        self._complete = False
        if self.count < self._capacity:
            self.count += 1
        else:
            self.first = (self.first + 1) % self._slots

    def add(self, ends: Ends, diagonal: Array) -> tuple[list[float], tuple[float, float] | None]:
        """Return s·y, s·s and y·y; and y·H₀y and s·H₀⁻¹s as stored, or None for a skipped pair."""
        self._prepare_to_add(diagonal)
        space, pairs, last = self._space, self._pairs, self._last()
        space.each(secant.inner_products, pairs, last, ends, self._sums)
        found = self._total(INNER_PRODUCTS)
        overlap, scale = secant.conjugation(found, self.count, LIMITS)
        if not scale:
            return found[:3].tolist(), None
        stored = space.sum(secant.store, pairs, last, ends, overlap, scale, diagonal)
        self._advance()
        return found[:3].tolist(), stored

    def update(self, ends: Ends, diagonal: Array, out: Array) -> tuple[float, float, float, float]:
        """Add a pair, and write the updated diagonal of H₀ to `out`.

        Return s·y, s·s, y·y, and y·H₀y as stored. The last is zero if the pair is skipped.
        """
        pairs = self._pairs
        if self._single_call:
            if self._deferred_copies or not self._complete:
                self._prepare_to_add(diagonal)
            (x0, x1, g0, g1), count, sums = ends, self.count, self._sums
            last = (self.first + count - 1) % self._slots
            found = self._update(
                pairs, last, count, x0, x1, g0, g1, diagonal, LIMITS, DIAGONAL_DAMPING, out, sums
            )
            if found[3]:
                self._advance()
            return found
        (sy, ss, yy), stored = self.add(ends, diagonal)
        given = pairs, self._last(), diagonal, stored, DIAGONAL_DAMPING, out
        return sy, ss, yy, self._space.sum(secant.update_diagonal, *given)[0] if stored else 0.0

    def newest_y(self) -> Array:
        return self._pairs[1, self._last()].astype(float)

    def independence(self) -> float:
        """Return the least singular value of the steps, each scaled to length one."""
        s = _in_order(self._pairs, self.first, self.count)[0].astype(float)
        gram = self._space.total(np.einsum("ik,jk->ij", s, s))
        norms = np.sqrt(gram.diagonal())
        if not 0 < norms.min() <= norms.max() < math.inf:
            return 0.0
        squares = np.linalg.eigvalsh(gram / norms / norms[:, None])
        return math.sqrt(max(squares[-min(self.count, self._space.total_size)], 0.0))

    def keep_newest(self, count: int) -> None:
        self.first, self.count = self._newest(count)

    def clear(self) -> None:
        self.first, self.count, self._complete = (self._last() + 1) % self._slots, 0, True

    def _weights(self, v: Array, count: int | None = None) -> float:
        """Put a = R⁻¹Sv for the newest pairs in the last row of the sums, and return a·a."""
        ring, self._complete = self._newest(count), True
        y = self._pairs[1, self._last()]
        self._space.each(secant.project, self._pairs[0], *ring, v, y, self._sums)
        return secant.solve_upper(self._gram, *ring, self._total(2 * ring[1]), self._sums[-1])

    def _newest(self, count: int | None) -> tuple[int, int]:
        count = self.count if count is None else count
        return (self.first + self.count - count) % self._slots, count

    def apply(
        self, diagonal: Array, gamma: float, factor: float, v: Array, newest: int | None = None
    ) -> tuple[Array, float]:
        """Return factor·Hv and v·Hv, for H₀ = gamma·diagonal and the `newest` pairs."""
        pairs, sums, out = self._pairs, self._sums, np.empty(v.size)
        first, count = (self.first, self.count) if newest is None else self._newest(newest)
        if self._single_call:
            self._complete = True
            return out, self._apply(
                pairs, self._gram, first, count, diagonal, gamma, v, factor, out, sums
            )
        square, a = self._weights(v, count), sums[-1]
        self._space.each(secant.reduce, pairs, first, count, a, diagonal, gamma, v, out, sums)
        found = self._total(count + 1)
        secant.solve_lower(self._gram, first, count, found, a)
        self._space.each(secant.expand, pairs[0], first, count, a, factor, out)
        return out, square + float(found[count])

    def apply_on(
        self, initial: Apply, gamma: float, factor: float, v: Array
    ) -> tuple[Array, float]:
        """The same, for H₀ = gamma times any operator."""
        space, pairs, ring = self._space, self._pairs, (self.first, self.count)
        square, a, q = self._weights(v), self._sums[-1], v.copy()
        space.each(secant.expand, pairs[1], *ring, -a, 1.0, q)
        r = gamma * initial(q)
        square += space.dot(q, r)
        space.each(secant.project, pairs[1], *ring, r, pairs[1, 0], self._sums)
        secant.solve_lower(self._gram, *ring, self._total(self.count), a)
        space.each(secant.expand, pairs[0], *ring, a, factor, r)
        return r, square

    def operator(self, diagonal: Array, gamma: float, factor: float, max_pairs: int) -> Operator:
        """Return factor·H from the newest pairs, valid until another is added."""
        if not self._complete:
            self._weights(diagonal)
        count = min(self.count, max_pairs, self._space.most_sums // 2 - 1)
        fused = None if self._space.sums_are_free else self._fused(gamma * diagonal, factor, count)
        return Operator(lambda v: self.apply(diagonal, gamma, factor, v, count)[0], fused=fused)

    def _fused(self, h: Array, factor: float, count: int) -> Callable[[Array, float], Any]:
        """Return a product with H that needs one MPI reduction, by precomputing YH₀Yᵀ."""
        first = self._newest(count)[0]
        s, y = _in_order(self._pairs, first, count).astype(float)
        total = self._space.total
        upper = _upper(self._gram, first, count) + np.eye(count)
        with np.errstate(all="ignore"):
            r_inverse, yhy = np.linalg.inv(upper), total((y * h) @ y.T)

        @np.errstate(all="ignore")  # Lanczos checks that the result is finite
        def fused(v: Array, square: float) -> tuple[Array, float, float]:
            hv = h * v
            sums = total(np.concatenate([s @ v, y @ hv, [v @ hv, square]]))
            sv, yhv = sums[:count], sums[count:-2]
            a = r_inverse @ sv
            c = (a - yhv + yhy @ a) @ r_inverse
            product = sums[-2] - a @ yhv + c @ sv
            return factor * (hv - h * (a @ y) + c @ s), float(sums[-1]), factor * float(product)

        return fused

    def memory(self) -> Memory:
        """The arrays are made only if a State is."""
        held = self.first, self.count
        return {
            "pairs": partial(self._defer, _in_order, self._pairs, *held),
            "gram": partial(self._defer, _upper, self._gram, *held),
            "complete": self._complete,
        }

    def _defer(self, copy: Callable[..., Array], *arguments: Any) -> Deferred:
        deferred = Deferred(partial(copy, *arguments))
        self._deferred_copies = [ref for ref in self._deferred_copies if ref()]
        self._deferred_copies.append(weakref.ref(deferred))
        return deferred

    def restore(self, memory: Memory) -> None:
        """Take the newest of the stored pairs that fit."""
        count = self.count = min(memory["pairs"].shape[1], self._capacity)
        self._pairs[:, :count] = memory["pairs"][:, -count:]
        if "gram" in memory:
            self._gram[:count, :count] = memory["gram"][-count:, -count:].T
            self._complete = memory["complete"]
        else:  # format 1 has none, and cannot be given one without the other ranks
            s, y = self._pairs[:, :count]
            self._gram[:count, :count] = self._space.total(np.array(y @ s.T, float))
