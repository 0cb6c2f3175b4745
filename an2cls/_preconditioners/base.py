"""What every preconditioner offers. As in SciPy, each applies an approximate inverse of H."""

import math
from typing import NamedTuple, Protocol

from .._base.memory import Memory, Remembers
from .._linalg.operators import Operator
from .._problem.point import Point
from ..kernels.jit import Array


class Hints(NamedTuple):
    """What the user knows for multigrid."""

    block_size: int | None = None
    near_null: Array | None = None


class RitzData(Protocol):
    """The Ritz pairs of a Lanczos run, and its estimate of the diagonal of H."""

    def ritz(self, most: int) -> tuple[Array, Array]:
        """Return rows s and |H|s, with sᵀ|H|s = 1."""

    def diagonal(self, old: Array) -> Array:
        """Return a better diagonal inverse of H than `old`, up to a factor."""


class Preconditioner(Remembers):
    """No preconditioning, and the base of the others."""

    name = "none"  # as stored in a State
    is_matrix = True  # whether it has entries, as an exact step needs
    is_local = True  # whether it needs no more than a slice of x
    stores_pairs = False  # whether it is an L-BFGS matrix with room for pairs
    count = 0  # of the pairs that it holds
    is_given = False  # whether it is the user's own M
    recovers_matrix = False  # whether it recovers a matrix from products, which makes solves short
    failed = False  # whether its last build exceeded max_memory, so that it is Jacobi instead
    nbytes = 0.0  # its share of max_memory

    @property
    def used(self) -> str:
        """For `result.preconditioner`."""
        return self.name

    @property
    def remark(self) -> str:
        """A sentence for `result.message`, if there is anything to add."""
        return ""

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        """Return a symmetric positive definite operator for this accepted point."""
        return None

    def will_allocate(self, point: Point) -> bool:
        """Whether `at` is about to allocate more than `nbytes`."""
        return False

    def for_curvature_test(self, point: Point, hessian: Operator) -> Operator | None:
        """Return the operator with which to look for negative curvature."""
        return self.at(point, hessian)

    def last_built(self) -> Operator | None:
        """Return the operator that was last built, if building one is costly."""
        return None

    def steps_before_review(self) -> float:
        """Return the steps after which Lanczos is to call `should_restart`."""
        return math.inf

    def should_restart(self, steps: int, hessian: Operator) -> bool:
        """Whether to restart this solve with another operator. If not, the next review is later."""
        return False

    def exclude_products(self, products: int) -> None:
        """Leave out of the cost of the current solve these products, which had another purpose."""

    def has_dependent_steps(self) -> bool:
        """Whether the steps that it holds keep to a subspace. A saddle may then hide outside it."""
        return False

    def restart(self) -> None:
        """Try something else after a stall, if there is anything."""

    def memory(self) -> Memory:
        """Return numbers and arrays, never written to later, from which `restore` can go on."""
        return {}
