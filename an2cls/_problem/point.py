"""An iterate."""

from dataclasses import dataclass
from typing import Any

from ..kernels.jit import Array


@dataclass(slots=True, eq=False)
class Point:
    """Nothing writes to it or to its arrays, which checkpoints share."""

    x: Array
    f: float
    g: Array
    norm: float  # Euclidean, of g or, under bounds, of the projected gradient
    # What the source of the gradient found here and a source of curvature may use, such as a
    # Jacobian. A checkpoint does not hold it, so it can be None at any point.
    data: Any = None
