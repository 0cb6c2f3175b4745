"""How many digits the user's functions have."""

import math
from typing import Any

import numpy as np

from .._base.memory import Memory, Remembers
from .._linalg.space import Space
from ..kernels.jit import EPS, Array

SINGLE, HALF = 2.0**-23, 2.0**-10
BEYOND_SINGLE = 2**29 - 1  # the bits of a float64 that a float32 lacks
# The rounding errors that f may have gathered. A float32 has few digits to spare.
ERRORS_IN_DOUBLE, ERRORS_IN_SINGLE = 1e4, 30


class Precision(Remembers):
    """A function is taken to work in single precision until it returns a value that float32
    cannot hold, since a conversion on the way out often hides the type."""

    remembers = ("value_eps", "gradient_eps")

    def __init__(self, space: Space):
        self._space = space
        self.value_eps = self.gradient_eps = SINGLE
        self.narrow = False  # whether the type of f says so
        self.noise = SINGLE * ERRORS_IN_SINGLE  # a relative change in f below this may be rounding

    def _set_value_eps(self, eps: float) -> None:
        self.value_eps, self.noise = (
            eps,
            eps * (ERRORS_IN_DOUBLE if eps == EPS else ERRORS_IN_SINGLE),
        )

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        self._set_value_eps(self.value_eps)

    def see_type(self, value: Any) -> None:
        kind = str(getattr(value, "dtype", ""))
        self.narrow = kind.endswith(("float32", "float16"))
        if kind.endswith("float16"):
            self._set_value_eps(HALF)

    def see_value(self, value: float) -> None:
        if math.isfinite(value) and math.frexp(value)[0] * 2**24 % 1:
            self._set_value_eps(EPS)

    def see_gradient(self, g: Array) -> None:
        if self._space.count(g.view(np.int64) & BEYOND_SINGLE):
            self.gradient_eps = EPS
