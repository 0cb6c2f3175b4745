"""What each framework supplies: f for one structure of x, with its derivatives at any point."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import Array
from .packing import Packing

Args = tuple[Any, ...]
SINGLE, DOUBLE = 4, 8  # These are the bytes per number.


class Evaluation(NamedTuple):
    """f at one point. The derivatives are computed when they are first asked for."""

    x: Array
    args: Args
    mode: str | None  # How products are computed, or None if none will be.
    value: Any  # A NumPy scalar, whose type the derivatives share.
    gradient: Callable[[], Any]
    product: Callable[[Array], Any]

    def is_at(self, x: Any, args: Args) -> bool:
        return are_same(args, self.args) and np.array_equal(x, self.x)


@dataclass
class CheckResults:
    """What differences have shown of a program."""

    gradient_tested: bool = False
    products_tested: bool = False
    mode: str | None = None  # The first mode whose products have passed.


class Program(ABC):
    """f as a function of an array, whatever the structure of the unknowns that it sees."""

    x: Array  # The starting point.
    packing: Packing
    structured: bool
    modes: tuple[str, ...]  # Ways to compute a product, best first. Any may raise or be wrong.
    checks: CheckResults
    advice: str  # What to tell the user if the gradient is wrong.
    may_hold_old_data = False  # Whether `evaluate` may use other data than a direct call of f.

    @abstractmethod
    def evaluate(self, x: Array, args: Args, mode: str | None) -> Evaluation: ...

    def call_directly(self, x: Array, args: Args) -> float:
        """Return f as the user would call it. Override this if `may_hold_old_data` can be true."""
        return float(self.evaluate(x, args, None).value)

    @abstractmethod
    def is_valid_for(self, args: Args) -> bool:
        """Whether `evaluate` is still right for these arguments, and the data as they are now."""

    @abstractmethod
    def is_approximate(self, args: Args) -> bool:
        """Whether f may solve something to a tolerance, so that its gradient is approximate."""

    @abstractmethod
    def rebuild(self, x: Array, zero_fixed: bool) -> Any:
        """Return a new structure like x0 that holds x."""

    @abstractmethod
    def flatten(self, structure: Any) -> Array:
        """Undo `rebuild`."""


def are_same(args: Args, others: Args) -> bool:
    return len(args) == len(others) and all(map(operator.is_, args, others))


def precision(sizes: Iterable[int]) -> type:
    """Return the type to report, given the bytes per real number along a computation."""
    least = min(sizes)
    if least < SINGLE:
        raise TypeError("f computes in half precision, which is too coarse; use float32 or float64")
    return np.float32 if least == SINGLE else np.float64


def check_scalar(shape: tuple[int, ...], is_complex: bool) -> None:
    if is_complex:
        raise TypeError("f must return a real scalar, not a complex one")
    if any(length != 1 for length in shape):
        raise ValueError(f"f must return a scalar, not shape {tuple(shape)}")
