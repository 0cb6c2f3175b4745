"""Drives the Lanczos kernels within a memory limit."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._base.status import Halt, PointFault, Status
from .._linalg.operators import MAX_DIAGONALS, Operator, by_diagonals
from .._problem.problem import Problem
from ..kernels import diagonals, residual, vectors
from ..kernels import lanczos as kernels
from ..kernels.jit import Array, entry
from ..kernels.lanczos import BUFFER_ROWS, COUNT, NEEDS_PRECONDITIONER
from ..kernels.residual import CONTINUE, DIAG, NORM, OFF, TABLE_ROWS, Criteria

# Up to this n the basis is kept orthogonal, which costs about as much as the Python call around
# each product. Lanczos then ends within n steps.
MAX_N_FOR_REORTHOGONALISING = 256
# The compiled loop returns after about this many operations, which is some hundredths of a second,
# so that `max_time` and Ctrl-C take effect.
OPERATIONS_PER_CALL = 2e7
# A CSR Hessian is copied to diagonal format after this many products. Heuristic: the copy costs a
# few products, and a run that is this long is likely to repay them.
PRODUCTS_BEFORE_COPY = 16
# The Ritz pairs for L-BFGS come from at most this many steps. Heuristic: each needs a further
# vector in memory, and the eigenvectors of T take cubic time.
MAX_RITZ_STEPS = 60
# The relative asymmetry of T from which H is tested for symmetry, at three products. Heuristic: it
# is far above rounding errors, even those of float32.
MAX_ASYMMETRY_OF_T = 0.01
# The range of the limit on the steps of one run. Heuristic: the first gives a useful step however
# little memory there is, and the second keeps T within 5 MB.
MIN_STEPS, MAX_STEPS = 50, 100_000


def _row(j: int, kept: int) -> int:
    return j if j < kept else kept + (j - kept) % BUFFER_ROWS


def _aligned(rows: int, n: int) -> Array:
    """Reserve rows that start on a cache line. Pages cost nothing until they are touched."""
    flat = np.empty(rows * n + 8)
    first = -flat.__array_interface__["data"][0] % 64 // 8
    return flat[first : first + rows * n].reshape(rows, n)


@cache
def _step_from_product() -> Callable[..., int]:
    """Return the kernel without Numba's dispatch on types, a third of its time at n = 1000.

    That is safe because every Operator returns a contiguous float64 vector.
    """
    rows, state, test = np.empty((2, 2)), np.empty(1, np.int64), np.empty(1, residual.TEST)
    return entry(kernels.step_from_product, rows, rows, rows, state, test, rows[0])


def positive_root(square: float) -> float:
    """Return √(vᵀMv), or halt if M has shown itself not to be positive definite."""
    if not 0 < square < math.inf:
        raise Halt(Status.BAD_PRECONDITIONER, f"M gave vᵀMv = {square:.3g}.")
    return math.sqrt(square)


class Lanczos:
    """A workspace for one Lanczos process at a time, allocated once per solve."""

    _known_sums: tuple[Array, ...]  # what the next product would otherwise have to sum

    def __init__(self, problem: Problem, max_memory: float, keep_dual: bool = False):
        self.space, self._budget, self._problem = problem.space, problem.budget, problem
        self._keep_dual = keep_dual
        n, total_size = self.space.size, self.space.total_size
        max_local_size = self.space.max_local_size
        # Rounding delays convergence well past n steps. T may use a quarter of the memory.
        affordable = (max_memory / 4 + 8 * max_local_size) / (8 * TABLE_ROWS)
        self.limit = int(max(min(10 * total_size + 20, affordable, MAX_STEPS), MIN_STEPS))
        self.table = np.empty((TABLE_ROWS, self.limit + 1))
        rows = (max_memory - self.table.nbytes) / (8 * max_local_size) - BUFFER_ROWS
        # Rows are set aside for `by_diagonals` only if that takes at most an eighth of them.
        self._has_spare_rows = rows >= 8 * MAX_DIAGONALS
        rows = int(max(min(rows - MAX_DIAGONALS * self._has_spare_rows, 2 * self.limit), 1))
        self._store = _aligned(rows + 2 * BUFFER_ROWS, n)
        self.state = np.zeros(6, np.int64)
        self.test = np.zeros(1, residual.TEST)
        self.count = 0

    def start(
        self, hessian: Operator, preconditioner: Operator | None, b: Array, norm: float
    ) -> float:
        """Begin with the vector b of Euclidean norm `norm`, and return its dual norm."""
        self.hessian, self.preconditioner, self._start_vector = hessian, preconditioner, (b, norm)
        space, store = self.space, self._store
        spare = len(store) - 2 * BUFFER_ROWS
        orthogonal = space.serial and space.total_size <= min(
            MAX_N_FOR_REORTHOGONALISING, spare // 2
        )
        if preconditioner is None:
            self.kept = self.kept_dual = spare
            self.basis = self.dual = store
        else:
            wanted = spare if orthogonal else (MAX_RITZ_STEPS + 1) * self._keep_dual
            self.kept_dual = min(spare // 2, wanted)
            self.kept = spare - self.kept_dual
            self.dual, self.basis = (
                store[: self.kept_dual + BUFFER_ROWS],
                store[self.kept_dual + BUFFER_ROWS :],
            )
        self.count, self._known_sums = 0, ()
        self._may_copy = (
            self._has_spare_rows and hessian.csr and hessian.diagonals is diagonals.NONE
        )
        flags = (preconditioner is not None, orthogonal)
        self.state[:] = (0, self.kept, self.kept_dual, space.total_size, *flags)
        space.each(vectors.scale, b, norm, self.dual[0])
        square = 1.0
        if preconditioner is not None:
            z = preconditioner.apply(self.dual[0])
            square = space.sum(vectors.store, z, self.dual[0], self.basis[0])[0]
        self.table[NORM, 0] = root = positive_root(square)
        return norm * root

    def set_criteria(self, criteria: Criteria) -> None:
        """Restart the residual test with these criteria."""
        self.test[0] = (*criteria, self.kept, *residual.INITIAL_STATE)

    def extend(self, until: int) -> int:
        """Take steps until the test passes or `until` have been taken, and return its status."""
        if self._may_copy and until > PRODUCTS_BEFORE_COPY:
            if status := self.extend(PRODUCTS_BEFORE_COPY):
                return status
            self.hessian, self._may_copy = by_diagonals(self.hessian, self.space), False
        status, hessian, preconditioner = CONTINUE, self.hessian, self.preconditioner
        before = self.count
        try:
            if not self.space.serial:
                while status == CONTINUE and self.state[COUNT] < until:
                    status = self._shared_step()
            elif hessian.csr and (preconditioner is None or preconditioner.csr):
                status = self._compiled_steps(until)
            else:
                status = self._python_steps(until)
        finally:
            self.count = int(self.state[COUNT])
            self._budget.charge(self.count - before)
        if status == kernels.BAD_PRODUCT:
            self._budget.charge(1)
            raise PointFault(
                Status.BAD_HESSIAN, "A Hessian product (hess or hessp) is NaN or infinite."
            )
        if status == kernels.BAD_PRECONDITIONER:
            self._budget.charge(1)
            raise Halt(Status.BAD_PRECONDITIONER, "M gave a vᵀMv that is NaN or not positive.")
        return status

    def _python_steps(self, until: int) -> int:
        basis, dual, table, state, test = self.basis, self.dual, self.table, self.state, self.test
        product, step, kept = self.hessian.apply, _step_from_product(), self.kept
        timed = self._budget.timed
        for j in range(self.count, until):
            if timed:
                self._budget.check_time()
            w = product(basis[j if j < kept else _row(j, kept)])
            if j == 1:
                w = self._check_symmetry(w)
            status = step(basis, dual, table, state, test, w)
            if status == NEEDS_PRECONDITIONER and self.preconditioner:
                w = self.preconditioner.apply(dual[_row(j + 1, self.kept_dual)])
                status = kernels.step_from_preconditioned(basis, dual, table, state, test, w)
            del w  # the next product can then reuse its memory, which is in cache
            if status:
                return status
        return CONTINUE

    def _compiled_steps(self, until: int) -> int:
        hessian, inverse = self.hessian.csr, (self.preconditioner or self.hessian).csr
        assert hessian and inverse
        work = np.empty(self.space.size)
        steps = 1 + int(OPERATIONS_PER_CALL / (hessian[2].size + inverse[2].size + 10 * work.size))
        arrays = (self.basis, self.dual, self.table, self.state, self.test, work)
        matrices, status = (hessian, self.hessian.diagonals, inverse), CONTINUE
        while status == CONTINUE and (count := int(self.state[COUNT])) < until:
            self._budget.check_time()
            status = kernels.run_sparse(*matrices, *arrays, min(until, count + steps))
        return status

    def _shared_step(self) -> int:
        """Take one step as `step_from_product` does, with each pass shared out by the space."""
        self._budget.check_time()
        space, dual, j, kept = self.space, self.dual, int(self.state[COUNT]), self.kept_dual
        v = self.vector(j)
        w = self.hessian.apply(v, *self._known_sums)
        if j == 1:
            w = self._check_symmetry(w)
        product, size = space.sum(vectors.dot, v, w)
        if not size < math.inf:
            return kernels.BAD_PRODUCT
        factors = kernels.coefficients(self.table, self.state, product, size)
        q, before, after = (dual[_row(i, kept)] for i in (j, max(j - 1, 0), j + 1))
        square = space.each(vectors.recur, w, q, before, *factors, after)[0]
        return kernels.finish_step(
            self.table, self.state, self.test, *self._finish(after, square, j + 1)
        )

    def _finish(self, q: Array, square: float, j: int) -> tuple[float, float]:
        """Store primal vector j, and return ‖q‖² and q·Mq from the step's second reduction."""
        space, inverse, v = self.space, self.preconditioner, self.vector(j)
        local_sums = self.hessian.local_sums
        if inverse and inverse.fused and not space.sums_are_free:
            v[:], square, product = inverse.fused(q, square)
            return square, product
        product = space.each(vectors.store, inverse.apply(q), q, v)[0] if inverse else square
        sums = space.total(np.array([square, product, *(local_sums(v) if local_sums else ())]))
        self._known_sums = (sums[2:],) if local_sums else ()
        return float(sums[0]), float(sums[1])

    def _check_symmetry(self, w: Array) -> Array:
        """Halt on an unsymmetric H, given w = H v₁. Products are spent only if T is unsymmetric."""
        if (
            self.hessian.matrix is not None
            or self.hessian.differenced
            or self._problem.hessians.is_symmetry_tested
        ):
            return w
        item = self.table.item
        upper = self.space.dot(self.basis[0], w) / item(NORM, 0) / item(NORM, 1)
        if not abs(upper - item(OFF, 0)) > MAX_ASYMMETRY_OF_T * (abs(item(DIAG, 0)) + item(OFF, 0)):
            return w
        w = w.copy()
        self._problem.hessians.prove_symmetric(self.hessian)
        return w

    def vector(self, j: int) -> Array:
        """Return primal vector j, times table[NORM, j]."""
        return self.basis[_row(j, self.kept)]

    def extend_untested(self, until: int) -> None:
        """Take steps whatever the test says, as far as the Krylov space goes."""
        self.set_criteria(Criteria())
        while self.count < until and (self.count == 0 or self.table[OFF, self.count - 1] > 0):
            self.extend(until)

    def combine(self, y: Array) -> Array:
        """Return Σ y[j] v[j]. Vectors that were not kept are made again, at a product each."""
        out, weights = np.empty(self.space.size), y / self.table[NORM, : y.size]
        if y.size <= self.kept:
            self.space.each(vectors.combine, self.basis, weights, out)
            return out
        self.start(self.hessian, self.preconditioner, *self._start_vector)
        out[:] = 0
        for j, weight in enumerate(weights):
            self.extend_untested(j + 1)
            self.space.each(vectors.add, out, weight, self.vector(j), out)
        return out
