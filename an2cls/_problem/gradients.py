"""The sources of the gradient. `choose_gradient` picks one for the whole run."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.memory import Memory, Remembers
from ..kernels.jit import EPS, Array
from . import differences
from .calls import Calls
from .differences import FINE_ORDER, SCHEMES, DifferenceSteps
from .domain import Domain
from .noise import POINTS
from .point import Point
from .stencils import USABLE_ROUGHNESS, Line

REFINE_MARGIN = 30  # differences are refined once g is within this factor of gtol or of their error
GTOL_MARGIN = 10  # fine steps are long enough to keep the noise in g below gtol over this
MOST_STEPS_FROM_CENTRE = 30  # steps, beyond which the bias of a forward difference is not trusted
ONE_SIDED_ERROR = 10  # times the noise; it is the sum of the sizes of that stencil's weights
ROUNDING_ERRORS = 1e3  # of x; the rounding in a gradient may have the effect of this many
NEARBY_OFFSET = 1e-3 / math.pi  # relative; it leaves no round entry in x
# Noise is sampled at a spacing of this many steps of the run, plus this many rounding errors of x.
NOISE_STEPS, NOISE_ULPS = 2, 16


class Gradients(Remembers):
    """The user's own gradient, and the base of the other sources."""

    is_differenced = False  # whether the gradient comes from finite differences
    costs_values = False  # whether it takes a call of f for each unknown
    coarse = False  # whether differences are still too inaccurate for a test of success

    def __init__(self, calls: Calls, domain: Domain):
        self._calls, self._domain, self._space = calls, domain, calls.space
        self._noise, self._knows_precision = calls.noise, False

    def at(self, x: Array, f: float = math.nan) -> Array:
        return self._calls.gradient(x)

    def point(self, x: Array, f: float) -> Point:
        g = self.at(x, f)
        return Point(x, f, g, self._space.norm(self._domain.projected_gradient(x, g)))

    def stationarity(self, x: Array, g: Array) -> float:
        return self._space.norm(self._domain.projected_gradient(x, g))

    def eps(self, x: Array) -> float:
        """Return the relative precision of the gradient."""
        # A g with round entries, such as 0, does not show its precision.
        if self._noise.gradient_eps > EPS and not self._knows_precision:
            self._calls.gradient(self._nearby(x))
        self._knows_precision = True
        return self._noise.gradient_eps

    def uncertainty(self, f: float) -> float:
        """Return the error that differences leave in the norm of a gradient at this level of f."""
        return 0.0

    def resolution(self, x: Array) -> float:
        """Return the error in x that rounding alone may leave."""
        return ROUNDING_ERRORS * self._noise.gradient_eps * self._space.norm(x)

    def refine(self) -> bool:
        """Move on to finer differences, and return whether that changes anything."""
        return False

    def for_differences(self, point: Point) -> tuple[Callable[[Array], Array], Array]:
        """Return a gradient whose bias is the same at all points nearby, and its value here."""
        return self.at, point.g

    def measure_noise(self, point: Point, step: Array) -> None:
        """Sample f and g in a random direction, at about the distance of a step of the run."""
        x, space, domain = point.x, self._space, self._domain
        size = NOISE_STEPS * abs(step) + NOISE_ULPS * self.eps(x) * abs(x)
        move = domain.inward(
            x, np.copysign(size, space.random(np.random.default_rng(0))), steps=POINTS - 1
        )
        free = domain.projected_gradient(x, point.g) != 0  # the others' noise stops no run

        def sample(k: float) -> tuple[float, Array]:
            self._calls.budget.check_time()
            near = domain.project(space.add(x, k, move))
            f = self._calls.value(near) if k else point.f
            return f, np.where(free | (move != 0), self.at(near, f) if k else point.g, 0.0)

        self._noise.measure(sample, space.norm(move), self.resolution(x), point.f)

    def _nearby(self, x: Array) -> Array:
        """Return a point with no round entries, at which a function shows its precision."""
        return self._domain.project(x + NEARBY_OFFSET * np.maximum(abs(x), 1))


class ComplexStep(Gradients):
    costs_values = True

    def at(self, x: Array, f: float = math.nan) -> Array:
        return differences.complex_gradient(self._calls.complex_value, x)

    def eps(self, x: Array) -> float:
        return EPS


class Differenced(Gradients):
    """Coarse differences far from the solution, and fine ones where success is to rest on them.

    A fine gradient fits a step to each variable, at 4n calls. It also gives the bias of a forward
    difference with that step, so that gradients nearby are as good at n calls.
    """

    remembers = ("order", "centre", "steps", "bias", "valid_radius", "size")
    is_differenced = costs_values = True

    def __init__(
        self, calls: Calls, domain: Domain, order: int, gtol: float, given: DifferenceSteps
    ):
        super().__init__(calls, domain)
        self.order = order  # of accuracy: 1 or 2 while the differences are coarse, and then 4
        self._gtol, self._given = gtol, given
        self.centre: Array | None = None  # of the last fine gradient
        self.size = 0.0  # of f, at the first gradient
        # For each unknown, from the last fine gradient: its step, the bias of a forward difference,
        # and the distance from the centre within which that bias holds.
        self.steps = self.bias = self.valid_radius = np.zeros(0)

    @property
    def coarse(self) -> bool:  # type: ignore[override]
        return self.order < FINE_ORDER

    def at(self, x: Array, f: float = math.nan) -> Array:
        if not math.isfinite(f):
            return np.full_like(x, math.nan)
        if self._noise.value_eps > EPS and not (self._given and self.coarse):
            self._value(self._nearby(x))  # the steps depend on the precision of f, which this shows
        self.size = self.size or abs(f)
        if self.coarse:
            return differences.gradient(
                self._value,
                x,
                f,
                self.order,
                self._default_steps(x, self.order),
                self._domain.limits,
            )
        if self.centre is not None and (abs(x - self.centre) <= self.valid_radius).all():
            g = differences.forward(self._value, x, f, self.steps, self._domain.limits)
            if g is not None:
                return g - self.bias
        return self._fine(x, f)

    def _default_steps(self, x: Array, order: int) -> Array:
        default = self._noise.value_eps ** (1 / (order + 1)) * np.maximum(abs(x), 1)
        return self._given.at(x, default)

    def _fine(self, x: Array, f: float) -> Array:
        lower, upper = self._domain.limits or (
            np.full(x.size, -math.inf),
            np.full(x.size, math.inf),
        )
        steps = (
            self._default_steps(x, order=2)
            if self.centre is None or self._given
            else abs(self.steps)
        )
        eps = self._noise.value_eps
        error = self._gtol / (GTOL_MARGIN * math.sqrt(x.size)) or math.inf
        moved, found, size = x.copy(), [], max(abs(f), self.size)

        def value(i: int, entry: float) -> float:
            moved[i] = entry
            return self._value(moved)

        for i, (centre, low, high, h) in enumerate(
            np.column_stack([x, lower, upper, steps]).tolist()
        ):
            line = Line(
                partial(value, i), centre, f, low, high, rounding=eps * abs(f) / 2, size=size
            )
            found.append(line.stencil(h) if self._given else line.fitted(h, error))
            moved[i] = centre
        steps, g, bias, curvature, noise, third, roughness = np.array(found, float).T[:7].copy()
        self.centre, self.steps, self.bias = x, steps, bias
        with np.errstate(all="ignore"):
            # The bias drifts by third/2h² for each unit that x moves.
            allowed = noise + abs(steps) * (error if self._gtol else 0.0)
            self.valid_radius = abs(steps) * np.fmin(
                2 * allowed / abs(third), MOST_STEPS_FROM_CENTRE
            )
            held = self._domain.projected_gradient(x, g) != g
            g[held & (abs(g * steps) <= ONE_SIDED_ERROR * noise)] = 0.0  # noise holds no unknown
            held |= steps == 0
            unused = (g == 0) & (curvature == 0) & (third == 0)
            errors = np.where(held | unused, 0.0, noise / abs(steps))
            x_errors = np.where(
                errors > 0, errors / abs(curvature * (roughness < USABLE_ROUGHNESS)), 0.0
            )
        self._noise.note(
            float(np.median(noise)), self._space.norm(errors), self._space.norm(x_errors)
        )
        return g

    def point(self, x: Array, f: float) -> Point:
        point = super().point(x, f)
        is_usable = REFINE_MARGIN * max(self._gtol, self.uncertainty(f)) < point.norm < math.inf
        if math.isfinite(f) and not is_usable and self.refine():
            return super().point(x, f)
        return point

    def _value(self, x: Array) -> float:
        self._calls.budget.check_time()
        return self._calls.value(x)

    def eps(self, x: Array) -> float:
        return self._noise.value_eps

    def uncertainty(self, f: float) -> float:
        if not self.coarse:
            return self._noise.in_gradient
        eps = self._noise.value_eps
        return (
            abs(f) * math.sqrt(self._space.total_size) * eps ** (self.order / (self.order + 1)) / 2
        )

    def refine(self) -> bool:
        coarse, self.order = self.coarse, FINE_ORDER
        return coarse

    def measure_noise(self, point: Point, step: Array) -> None:
        """Each fine gradient has measured it."""

    def for_differences(self, point: Point) -> tuple[Callable[[Array], Array], Array]:
        return self.nearby(point)[:2]

    def nearby(self, point: Point) -> tuple[Callable[[Array], Array], Array, Array]:
        """For products: a gradient whose bias is the same at every point near this one, its value
        here, and for each variable a move that changes it by far more than its noise."""
        x, limits = point.x, self._domain.limits
        steps = self._default_steps(x, order=2) if self.centre is None else abs(self.steps)
        fitted = self.centre is not None and not limits and (self.steps > 0).all()

        def gradient(near: Array, f: float | None = None) -> Array:
            f = self._value(near) if f is None else f
            return differences.gradient(self._value, near, f, 1 if fitted else 2, steps, limits)

        known = fitted and (abs(x - self.centre) <= self.valid_radius).all()
        return gradient, point.g + self.bias if known else gradient(x, point.f), steps

    def restore(self, memory: Memory) -> None:
        if memory.get("order") == FINE_ORDER:
            super().restore(memory)
        self.size = memory.get("size", 0.0)


def choose_gradient(
    jac: Any, calls: Calls, domain: Domain, gtol: float, steps: DifferenceSteps
) -> Gradients:
    if callable(jac) or jac is True:
        return Gradients(calls, domain)
    scheme = "2-point" if jac is None or jac is False else jac
    if not (isinstance(scheme, str) and scheme in SCHEMES):
        schemes = ", ".join(map(repr, SCHEMES))
        raise ValueError(f"jac must be a function, True, None or one of {schemes}, not {jac!r}")
    calls.space.need_whole("jac must be given: differences of fun cannot be shared")
    if scheme == "cs":
        return ComplexStep(calls, domain)
    return Differenced(calls, domain, {"2-point": 1, "3-point": 2}[scheme], gtol, steps)
