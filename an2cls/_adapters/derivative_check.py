"""Looks for proof that automatic derivatives are wrong, by differences near the start.

Terms can vanish at the start itself, so the points are random. A kink, an oscillation or noise can
mislead the differences at one point, so an error must show at two.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checking.directions import balanced
from .._problem.comparison import Comparison, Difference, central_difference, norm
from .._problem.differences import Limits
from ..kernels.jit import Array
from .program import Args, Evaluation, Program

# The distance of a point from the start, relative to the scale of x. A term of degree four that
# vanishes at the start is then still above the tolerance, and f is usually still defined.
OFFSET = 0.1
# Multiples of the offset are tried until f is finite, as its domain may be small or one-sided.
OFFSET_MULTIPLES = 1.0, -1.0, 1e-2, -1e-2, 1e-5, -1e-5
# A proof needs three neighbouring steps that agree. A ratio of 8 leaves too few usable in float32.
STEP_RATIO = 4.0
# One point finds an error, and either of two others may confirm it.
MAX_POINTS = 3
# Within this factor of 1, the range of steps makes up for the scale, so 1 is not tried as well.
UNIT_SCALE_RANGE = 100
# The relative error allowed in a gradient is the larger of this and √eps. It is above the error of
# the approximations in special functions and their derivatives, which a solve can live with.
GRADIENT_TOLERANCE = 1e-5
# If f solves something to a tolerance of its own, only a missing or mis-scaled term is refused.
APPROXIMATE_GRADIENT_TOLERANCE = 0.25


class Probe(NamedTuple):
    """A point with its value and gradient, and a direction in which steps up to 1 are feasible."""

    x: Array
    d: Array
    f: float
    g: Array
    eps: float


def _proven_error(
    function: Callable[[Array], Any],
    probe: Probe,
    here: Any,
    claim: Any,
    tolerance: Any,
    drift: Any,
) -> Any:
    """Return the error in each entry of `claim`, the derivative of `function` along the direction.

    `here` is the function's value at the point, and rounding x changes it by eps times `drift`.
    """

    def difference(h: float) -> Difference:
        ahead, behind = function(probe.x + h * probe.d), function(probe.x - h * probe.d)
        rounding = probe.eps * (abs(ahead) + abs(behind) + drift)
        return central_difference(ahead, here, behind, h, rounding)

    # The steps end at eps ** 0.6, somewhat below the √eps at which rounding takes over.
    count = math.ceil(0.6 * math.log(1 / probe.eps, STEP_RATIO))
    steps = STEP_RATIO ** -np.arange(count + 1)
    first_step = probe.eps ** (1 / 3) / OFFSET  # It balances truncation and rounding.
    return Comparison(difference, claim, tolerance, steps, first_step, measure=abs).proven_error()


class DerivativeCheck:
    def __init__(self, program: Program, x: Array, args: Args, limits: Limits):
        self._program, self._args, self._shape = program, args, x.shape
        self._lower, self._upper = limits or (np.array(-np.inf), np.array(np.inf))
        self._x = np.clip(x.ravel(), self._lower, self._upper)

    @np.errstate(all="ignore")
    def gradient_error(self) -> float:
        """Return the relative error of a gradient that is proven wrong, and otherwise 0."""
        return self._confirmed_error(self._gradient_errors, if_untested=0.0)

    @np.errstate(all="ignore")
    def is_random(self) -> bool:
        return self._differs_from(self._value)

    @np.errstate(all="ignore")
    def differs_from_direct_call(self) -> bool:
        return self._differs_from(self._direct_value)

    def _differs_from(self, function: Callable[[Array], float]) -> bool:
        """Whether its value differs from f's by more than another order of summation explains."""
        if not (probe := next(self._probes(next(self._scales())), None)):
            return False
        size = abs(probe.f) + abs(probe.g * probe.x).sum()
        return abs(function(probe.x) - probe.f) > math.sqrt(probe.eps) * size

    @np.errstate(all="ignore")
    def gives_products(self, mode: str) -> bool:
        """Whether this mode gives products at all, and differences do not refute them."""
        errors_at = functools.partial(self._product_errors, mode)
        try:
            return not self._confirmed_error(errors_at, if_untested=math.inf)
        except Exception:  # The frameworks refuse with errors of many types.
            return False

    def _confirmed_error(self, errors_at: Callable[[Probe], Array], if_untested: float) -> float:
        """Return the largest of the errors that show at a first point, and again at another."""
        outcome = if_untested
        for scale in self._scales():
            probes = self._probes(scale)
            if probe := next(probes, None):
                outcome, first = 0.0, errors_at(probe)
                for other in probes if first.any() else ():
                    if error := np.minimum(first, errors_at(other)).max():
                        return float(error)
        return outcome

    def _gradient_errors(self, probe: Probe) -> Array:
        """Try a random direction, a balanced one, and the entries where the gradient is zero."""
        random_error = balanced_error = zeros_error = 0.0
        if (probe.g * probe.d).any():
            random_error = self._slope_error(probe, probe.d)
            balanced_error = self._slope_error(probe, balanced(probe.d, probe.g))
        if (random_error or balanced_error) and self._approximate:
            balanced_error = 0.0
            if random_error <= APPROXIMATE_GRADIENT_TOLERANCE:
                random_error = 0.0
        if (zeros := probe.d * (probe.g == 0)).any():
            zeros_error = self._slope_error(probe, zeros)
        return np.array([random_error, balanced_error, zeros_error])

    def _slope_error(self, probe: Probe, d: Array) -> float:
        """Return the relative error of the gradient along d, if it is proven, and otherwise 0."""
        size = norm(probe.g * d)
        if not size and self._value(probe.x + d) == self._value(probe.x - d):
            return 0.0
        tolerance = max(GRADIENT_TOLERANCE, math.sqrt(probe.eps)) * size
        drift = norm(probe.g * probe.x * (d != 0))
        along_d = probe._replace(d=d)
        error = _proven_error(self._value, along_d, probe.f, probe.g @ d, tolerance, drift)
        return float(error / max(size, error)) if error else 0.0

    def _product_errors(self, mode: str, probe: Probe) -> Array:
        """Judge each entry alone, since the test for success depends on the least curvature."""
        product = self._evaluate(probe.x, mode).product(probe.d.reshape(self._shape))
        claim = np.array(product, float).ravel()
        if not np.isfinite(claim).all():
            return np.ones_like(claim)
        # The second term is the best accuracy of a central difference, for entries that cancel.
        tolerance = math.sqrt(probe.eps) * abs(claim) + probe.eps ** (2 / 3) * abs(claim).mean()
        return _proven_error(self._gradient, probe, probe.g, claim, tolerance, abs(claim) / OFFSET)

    @functools.cached_property
    def _approximate(self) -> bool:
        return self._program.is_approximate(self._args)

    def _scales(self) -> Iterator[Array]:
        """Yield |x|, and then 1 if that is far off, as the start may not show the scale."""
        size = abs(self._x)
        yield np.where(size > 0, size, 1.0)
        typical = np.median(size[size > 0]) if size.any() else 1.0
        if not (1 / UNIT_SCALE_RANGE < typical < UNIT_SCALE_RANGE or self._approximate):
            yield np.ones_like(size)

    def _probes(self, scale: Array) -> Iterator[Probe]:
        """Keep signs where the bounds allow, and matrices symmetric, as f may rely on both."""
        x, rng = self._x, np.random.default_rng(0)
        indices = self._program.packing.symmetric_indices(x)
        below, above = (self._lower - x) / 2, (self._upper - x) / 2
        for _ in range(MAX_POINTS):
            # No random factor is near zero, and no step reaches back to the start.
            lengths = rng.uniform(0.5, 1.5, x.size)[indices]
            fractions = (rng.uniform(0.3, 0.9, x.size) * rng.choice([-1, 1], x.size))[indices]
            offset = np.where(x < 0, -OFFSET, OFFSET) * scale * lengths
            for multiple in OFFSET_MULTIPLES:
                ahead, back = (np.clip(side * multiple * offset, below, above) for side in (1, -1))
                move = np.where(abs(ahead) >= abs(back), ahead, back)
                if probe := self._probe(x + move, fractions * move):
                    yield probe
                    break

    def _probe(self, x: Array, d: Array) -> Probe | None:
        try:
            here = self._evaluate(x, None)
            g = np.array(here.gradient(), float).ravel()
        except Exception:  # The point is outside the domain of f.
            return None
        if not (np.isfinite(here.value) and np.isfinite(g).all()):
            return None
        return Probe(x, d, float(here.value), g, float(np.finfo(here.value.dtype).eps))

    def _evaluate(self, x: Array, mode: str | None) -> Evaluation:
        return self._program.evaluate(x.reshape(self._shape), self._args, mode)

    def _value(self, x: Array) -> float:
        try:
            return float(self._evaluate(x, None).value)
        except Exception:  # The point is outside the domain of f.
            return math.nan

    def _direct_value(self, x: Array) -> float:
        return self._program.call_directly(x.reshape(self._shape), self._args)

    def _gradient(self, x: Array) -> Any:
        probe = self._probe(x, x)
        return probe.g if probe else math.nan
