"""The sources of the gradient. `choose_gradient` picks one for the whole run."""

import math
from typing import Any

import numpy as np

from .._base.memory import Memory, Remembers
from ..kernels.jit import EPS, Array
from . import differences
from .calls import Calls
from .differences import FINE, SCHEMES
from .domain import Domain
from .point import Point

NEAR = 1e3  # within this factor of gtol, coarse differences give way to fine ones
LONG_STEP = 1e-2  # shows the slope of a function that is rounded to a few digits
LEAST_STRIDE = 1e-9
SIGNIFICANT = 40  # rounding errors by which the gradients from two steps must differ
QUIET = 10  # fine steps are long enough for rounding to blur g by gtol over this
ODD_MOVE = 1e-3 / math.pi  # relative; it leaves no round entry in x


class Gradients(Remembers):
    """The user's own gradient, and the base of the other sources."""

    remembers = ("order", "stride")
    order = 0  # of the differences that stand in for the gradient; zero where it is exact
    stride = 1.0  # lengthens or shortens their steps, where a test has asked for it

    def __init__(self, calls: Calls, domain: Domain):
        self._calls, self._domain, self._space = calls, domain, calls.space
        self._sounded = False

    def at(self, x: Array, f: float = math.nan) -> Array:
        return self._calls.gradient(x)

    def point(self, x: Array, f: float) -> Point:
        g = self.at(x, f)
        return Point(x, f, g, self._space.norm(self._domain.projected_gradient(x, g)))

    def stationarity(self, x: Array, g: Array) -> float:
        return self._space.norm(self._domain.projected_gradient(x, g))

    def eps(self, x: Array) -> float:
        """Return the relative precision of the gradient."""
        precision = self._calls.precision
        if precision.gradient_eps > EPS and not self._sounded:  # a round g, such as 0, says little
            self._calls.gradient(self._nearby(x))
        self._sounded = True
        return precision.gradient_eps

    def uncertainty(self, f: float, norm: float) -> float:
        """Return the error that differences leave in the norm of a gradient at this level of f."""
        return 0.0

    def refine(self) -> bool:
        """Move on to finer differences, and return whether that changes anything."""
        return False

    def restore(self, memory: Memory) -> None:
        if memory["order"] == FINE and self.refine():
            self.stride = memory["stride"]

    def _nearby(self, x: Array) -> Array:
        """Return a point with no round entries, at which a function shows its precision."""
        return self._domain.project(x + ODD_MOVE * np.maximum(abs(x), 1))


class ComplexStep(Gradients):
    def at(self, x: Array, f: float = math.nan) -> Array:
        return differences.complex_gradient(self._calls.complex_value, x)

    def eps(self, x: Array) -> float:
        return EPS


class Differenced(Gradients):
    """Coarse differences far from the solution. Success rests on fine ones, checked."""

    def __init__(self, calls: Calls, domain: Domain, order: int, gtol: float):
        super().__init__(calls, domain)
        self.order, self._gtol, self._precision = order, gtol, calls.precision

    def at(self, x: Array, f: float = math.nan) -> Array:
        if self._precision.value_eps > EPS and math.isfinite(f):  # learn it before relying on it
            self.timed_value(self._nearby(x))
        return self.differenced(x, f, self.order, self._step(f))

    def point(self, x: Array, f: float) -> Point:
        point = super().point(x, f)
        near = point.norm <= NEAR * max(self._gtol, self.uncertainty(f, point.norm))
        if (near and self.refine()) or (point.norm <= self._gtol and self._restride(point)):
            return self.point(x, f)
        return point

    def timed_value(self, x: Array) -> float:
        self._calls.budget.check_time()
        return self._calls.value(x)

    def differenced(self, x: Array, f: float, order: int, step: float) -> Array:
        if not math.isfinite(f):
            return np.full_like(x, math.nan)
        return differences.gradient(self.timed_value, x, f, order, step, self._domain.limits)

    def uncertainty(self, f: float, norm: float) -> float:
        # A flat function has given no evidence of its precision, unless by its type.
        eps = self._precision.value_eps if norm or self._precision.narrow else EPS
        return 0.5 * eps * abs(f) * math.sqrt(self._space.order) / self._step(f)

    def refine(self) -> bool:
        coarse, self.order = self.order < FINE, FINE
        return coarse

    def _step(self, f: float) -> float:
        """Return the relative step of the differences."""
        eps = self._precision.value_eps
        if self.order < FINE:
            return eps ** (1 / (self.order + 1))
        quiet = QUIET * eps * abs(f) * math.sqrt(self._space.order) / (self._gtol or eps)
        return self.stride * min(max(quiet, eps ** (1 / 3)), eps ** (1 / 5))

    def _restride(self, point: Point) -> bool:
        """Test a vanishing gradient with other steps. Return whether they are to be used now."""
        x, f, g, step = point.x, point.f, point.g, self._step(point.f)
        if self.stride == 1 and not g.any():
            longer = self.differenced(x, f, order=2, step=LONG_STEP)
            if self._gtol < self.stationarity(x, longer) < math.inf:
                self.stride = LONG_STEP / step
                return True
        if not LEAST_STRIDE < self.stride <= 1:
            return False
        with np.errstate(all="ignore"):
            change = self._space.norm(self.differenced(x, f, FINE, step / 4) - g)
        if not change > max(self._gtol, SIGNIFICANT * self.uncertainty(f, change)):
            return False
        self.stride /= 4
        return True


def choose_gradient(jac: Any, calls: Calls, domain: Domain, gtol: float) -> Gradients:
    if callable(jac) or jac is True:
        return Gradients(calls, domain)
    scheme = "2-point" if jac is None or jac is False else jac
    if not (isinstance(scheme, str) and scheme in SCHEMES):
        schemes = ", ".join(map(repr, SCHEMES))
        raise ValueError(f"jac must be a function, True, None or one of {schemes}, not {jac!r}")
    calls.space.need_whole("jac must be given: differences of fun cannot be shared")
    if scheme == "cs":
        return ComplexStep(calls, domain)
    return Differenced(calls, domain, order={"2-point": 1, "3-point": 2}[scheme], gtol=gtol)
