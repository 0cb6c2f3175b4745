"""What every preconditioner offers. As in SciPy, each applies an approximate inverse of H."""

from typing import Any

from .._linalg.operators import Operator
from .._problem.point import Point
from ..kernels.jit import Array


class Preconditioner:
    """No preconditioning, and the base of the others."""

    name = "none"  # as stored in a State
    is_matrix = True  # whether it has entries, as an exact step needs
    is_local = True  # whether it needs no more than a slice of x
    learns = False  # whether it wants pairs from each Lanczos run,
    capacity = 0  # and how many it can hold
    nbytes = 0.0  # its share of max_memory

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        """Return a symmetric positive definite operator for this accepted point."""
        return None

    def for_probe(self, point: Point, hessian: Operator) -> Operator | None:
        """Return the operator with which to look for negative curvature."""
        return None if self.learns else self.at(point, hessian)

    def learn(self, ritz: tuple[Array, Array], old: Point, new: Point, length: float) -> None:
        """Take in rows s and Hs with sᵀHs = 1, and an accepted step of this length."""

    def restart(self) -> None:
        """Try something else after a stall, if there is anything."""

    def memory(self) -> dict[str, Any]:
        """Return numbers and arrays, never written to later, from which `restore` can go on."""
        return {}

    def restore(self, memory: dict[str, Any]) -> None:
        """Make a new instance behave, bit for bit, as the one that gave `memory`."""
