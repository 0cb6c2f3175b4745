"""What a family of problems returns, given a seed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import Bounds

Array = np.ndarray
T = TypeVar("T")

# What the solver is given: f alone, the gradient too, and with it products or the matrix.
FORMS = ("f", "jac", "hessp", "hess")


@dataclass(frozen=True)
class Case:
    """A problem, and the means to tell how far a point is from solving it.

    `gap` is (f - f*) / `scale`, free of noise and of the cancellation that the subtraction has. In
    a fit, a gap of 0.5 is one standard error. It is infinite if f is unbounded below.

    `answer` is a point where the gap is zero: a minimiser, or a distant point if f only levels off.
    """

    name: str
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    hess: Callable[[Array], Any]
    x0: Array
    gap: Callable[[Array], float]
    answer: Array | None = None
    bounds: Bounds | None = None
    hessp: Callable[[Array, Array], Array] | None = None  # if None, products use `hess`
    forms: tuple[str, ...] = FORMS
    scale: float = 1.0


def pick(rng: np.random.Generator, options: Sequence[T]) -> T:
    """Draw as `rng.choice` does, but keep the type of the option."""
    return options[rng.choice(len(options))]
