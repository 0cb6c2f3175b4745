"""Preconditioners. As in SciPy, each applies an approximate inverse of the Hessian."""

from typing import Any

from .._objective import Point
from .._operators import Operator


class Preconditioner:
    """No preconditioning, and the base of the others."""

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        """Return a symmetric positive definite operator for this accepted point."""
        return None

    def memory(self) -> dict[str, Any]:
        """Return numbers and arrays, never written to later, from which `restore` can go on."""
        return {}

    def restore(self, memory: dict[str, Any]) -> None:
        """Make a new instance behave, bit for bit, as the one that gave `memory`."""
