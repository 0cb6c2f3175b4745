"""How a solve starts from x0, for plain functions and for automatic differentiation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .._base.arguments import starting_point
from ..kernels.jit import Array
from .calls import Functions
from .differences import Limits
from .domain import Domain

Projection = Callable[[Array], Array]  # It returns the nearest point at which f may be called.


class Start:
    """The user's x0 as an array, and the functions of such arrays. This is the ordinary case."""

    def __init__(self, x: Array, functions: Functions):
        self.x, self._given = x, functions

    def functions(self, limits: Limits, *, test_gradient: bool, test_products: bool) -> Functions:
        """Return what to call. Any tests of the derivatives stay within `limits`."""
        return self._given

    def point(self, x: Array) -> Any:
        """Return x in the form of x0."""
        return x

    def vector(self, v: Array) -> Any:
        """Return a gradient or the like in the form of x0, with zeros for what is fixed."""
        return v


class AutodiffProblem(ABC):
    """An object whose method is the user's `fun`, and which prepares each solve itself."""

    @abstractmethod
    def start(self, x0: Any, functions: Functions, project: Projection) -> Start: ...


def start_of(x0: Any, functions: Functions, domain_of: Callable[[Array], Domain]) -> Start:
    def project(x: Array) -> Array:
        return domain_of(x).project(starting_point(x).ravel()).reshape(x.shape)

    if not isinstance(functions.args, tuple):
        functions = functions._replace(args=(functions.args,))
    owner = getattr(functions.fun, "__self__", None)
    if isinstance(owner, AutodiffProblem):
        return owner.start(x0, functions, project)
    return Start(starting_point(x0), functions)
