"""An iterate."""

from typing import NamedTuple

from ..kernels.jit import Array


class Point(NamedTuple):
    """Nothing writes to its arrays, which checkpoints share."""

    x: Array
    f: float
    g: Array
    norm: float  # Euclidean, of g or, under bounds, of the projected gradient
