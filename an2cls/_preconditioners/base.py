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


class Harvest(Protocol):
    """What a Lanczos run has learnt about H."""

    def ritz(self, most: int) -> tuple[Array, Array]:
        """Return rows s and |H|s, with sᵀ|H|s = 1."""

    def diagonal(self, old: Array) -> Array:
        """Return a better diagonal inverse of H than `old`, up to a factor."""


class Preconditioner(Remembers):
    """No preconditioning, and the base of the others."""

    name = "none"  # as stored in a State
    is_matrix = True  # whether it has entries, as an exact step needs
    is_local = True  # whether it needs no more than a slice of x
    learns = False  # whether it is a memory of curvature
    is_given = False  # whether its faults are the user's
    has_entries = False  # whether it makes a matrix from products, so that Newton's steps are quick
    failed = False  # whether its last build found no room, so that it fell back on the diagonal
    nbytes = 0.0  # its share of max_memory

    @property
    def used(self) -> str:
        """For `result.preconditioner`."""
        return self.name

    @property
    def remark(self) -> str:
        """For the message."""
        return ""

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        """Return a symmetric positive definite operator for this accepted point."""
        return None

    def needs_room(self, point: Point) -> bool:
        """Whether `at` is about to take memory that `nbytes` has not shown."""
        return False

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        """Return the operator with which to look for negative curvature."""
        return self.at(point, hessian)

    def standing(self) -> Operator | None:
        """Return the operator that was last built, if building one is costly."""
        return None

    def patience(self) -> float:
        """Return the steps after which Lanczos is to ask `outgrown`."""
        return math.inf

    def outgrown(self, steps: int, hessian: Operator) -> bool:
        """Whether to give up this solve for another operator. If not, `patience` has grown."""
        return False

    def overlook(self, products: int) -> None:
        """Note products that were no part of a solve."""

    def restart(self) -> None:
        """Try something else after a stall, if there is anything."""

    def memory(self) -> Memory:
        """Return numbers and arrays, never written to later, from which `restore` can go on."""
        return {}
