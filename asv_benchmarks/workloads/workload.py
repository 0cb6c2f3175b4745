"""What a family of problems returns, given a seed that moves its start or its noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)


@dataclass(frozen=True)
class Workload:
    f: Callable[[Any], Any]  # of a flat vector, in JAX
    x0: np.ndarray
    hess: Callable[[np.ndarray], Any] | None = None  # where a user would have a sparse matrix
    bounds: tuple[float | np.ndarray, float | np.ndarray] | None = None  # lower and upper


Family = Callable[[int], Workload]
