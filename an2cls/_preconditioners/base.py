"""What every preconditioner offers. As in SciPy, each applies an approximate inverse of H."""

from typing import Protocol

from .._base.memory import Memory, Remembers
from .._linalg.operators import Operator
from .._problem.point import Point
from ..kernels.jit import Array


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
    nbytes = 0.0  # its share of max_memory

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        """Return a symmetric positive definite operator for this accepted point."""
        return None

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        """Return the operator with which to look for negative curvature."""
        return self.at(point, hessian)

    def restart(self) -> None:
        """Try something else after a stall, if there is anything."""

    def memory(self) -> Memory:
        """Return numbers and arrays, never written to later, from which `restore` can go on."""
        return {}
