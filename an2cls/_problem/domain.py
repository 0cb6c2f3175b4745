"""Where x may go. This is all of space, and `Box` overrides what bounds change."""

import math
from typing import Any

import numpy as np

from ..kernels.jit import Array


class Domain:
    limits: tuple[Array, Array] | None = None  # no function is called outside them
    among = ""  # for messages: the variables of which curvature is examined

    def project(self, x: Array) -> Array:
        return x

    def clip(self, x: Array, s: Array, moved: Array) -> None:
        """Put `moved` = x + s into the domain."""

    def taken(self, x: Array, s: Array, moved: Array) -> Array:
        """Return what `clip` left of a step that was made without regard to the domain."""
        return s

    def projected_gradient(self, x: Array, g: Array) -> Array:
        """Return a vector that vanishes at a first-order point, and has the size of g."""
        return g

    def not_held(self, x: Array, g: Array) -> Array:
        """Return which variables are neither fixed, nor pressed against a bound by g."""
        return np.ones(x.size, bool)

    def reflect(self, x: Array, move: Array) -> Array:
        """Return x + move, with the opposite move for each entry that would leave the domain."""
        return x + move

    def room_along(self, x: Array, p: Array) -> tuple[float, float]:
        """Return the largest multiples of -p and of p that may be added to x."""
        return math.inf, math.inf

    def movable(self, v: Array) -> Array:
        """Return v with zeros for the variables that are fixed."""
        return v

    def mask_near_bounds(self, x: Array, v: Array, margin: float) -> Array:
        """Return v with zeros for the variables that lack this much room on either side."""
        return v

    def inward(self, x: Array, move: Array, steps: int) -> Array:
        """Return a move like this one that can be made so many times. It leaves no bound."""
        return move

    def contains(self, x: Array) -> bool:
        return True

    def is_unbounded(self) -> bool:
        """Whether some unknown lacks a bound on at least one side."""
        return True

    def finite_hessian(self, hessian: Any, x: Array) -> Any:
        """Return a copy of H without what is infinite only on the boundary, or None."""
        return None

    def active(self, x: Array, g: Array) -> Array | None:
        """Return -1 at a lower bound, 1 at an upper one and 0 elsewhere, or None."""
        return None
