"""Preconditioners. As in SciPy, each applies an approximate inverse of the Hessian."""

from .._objective import Point
from .._operators import Operator


class Preconditioner:
    """No preconditioning, and the base of the others."""

    def at(self, point: Point, hessian: Operator) -> Operator | None:
        """Return a symmetric positive definite operator for this accepted point."""
        return None
