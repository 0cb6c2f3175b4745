"""Looks for proof that a framework's derivatives are wrong, by differences near the start.

Terms can vanish at the start itself, so the points are random. A kink, a ripple or noise can
mislead the differences at one of them, so a fault must show at two.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._problem.differences import Limits
from ..kernels.jit import Array
from .program import Args, Expansion, Program

OFFSET = 0.1  # of the scale of x, the distance of a point from the start
NEARER = 1.0, -1.0, 1e-2, -1e-2, 1e-5, -1e-5  # its multiples that are tried, until f is finite
POINTS = 3  # the most for one scale
NEAR_ONE = 100  # unknowns within this factor of 1 are not also tried at the scale of 1
RATIO = 4.0  # between one step and the next
SHORTEST = 0.6  # steps end at eps to this power
BEYOND_DOUBT = 10  # three differences that agree to within the error over this have settled,
CLOSER = 5  # unless two others come closer to the claim by this factor
EXACT = 1e-5  # the relative error allowed in a gradient,
COARSE = 0.5  # or eps to this power,
APPROXIMATE = 0.25  # or this, where f solves something to a tolerance
LIGHT = 0.1  # the quantile of the gradient's terms to which a balanced direction cuts the others
MOST_CUT = 1e-8  # but by no more than this


class Site(NamedTuple):
    """A point, and a direction along which steps of up to 1 stay in bounds."""

    x: Array
    d: Array
    g: Array
    eps: float


Sample = Callable[[Array], Any]


def settled_error(sample: Sample, site: Site, claim: Any, allowed: Any, moved: Any) -> Any:
    """Return, for each entry, how far differences of `sample` settle from the `claim`.

    It is zero where they come within what is `allowed`, or prove nothing. Rounding x changes
    `sample` by eps times `moved`.
    """
    x, d, _, eps = site
    steps = RATIO ** -np.arange(math.ceil(SHORTEST * math.log(1 / eps, RATIO)) + 1)
    usual = math.log(OFFSET / eps ** (1 / 3), RATIO)
    found, unmatched = {}, np.True_
    for k in sorted(range(steps.size), key=lambda k: abs(k - usual)):
        ahead, behind = sample(x + steps[k] * d), sample(x - steps[k] * d)
        slope = (ahead - behind) / (2 * steps[k])
        rounding = eps * (abs(ahead) + abs(behind) + moved) / steps[k]
        found[k] = np.broadcast_arrays(slope, rounding, claim)[:2]
        unmatched = unmatched & ~(abs(slope - claim) + rounding <= allowed)
        if not unmatched.any():
            return np.zeros_like(claim)
    slopes, roundings = np.stack([found[k] for k in range(steps.size)], axis=1)
    gaps = abs(slopes - claim)
    doubts = abs(slopes[:-2] - slopes[1:-1]) + abs(slopes[2:] - slopes[1:-1]) + roundings[1:-1]
    second_closest, gaps = np.sort(gaps + roundings, axis=0)[1], gaps[1:-1]
    settled = (BEYOND_DOUBT * doubts < gaps) & (allowed < gaps) & (gaps < CLOSER * second_closest)
    return np.where(settled & unmatched, gaps, 0.0).max(axis=0)


class Scrutiny:
    def __init__(self, program: Program, x: Array, args: Args, limits: Limits):
        self._program, self._args, self._shape = program, args, x.shape
        self._lower, self._upper = limits or (np.array(-np.inf), np.array(np.inf))
        self._x = np.clip(x.ravel(), self._lower, self._upper)

    @np.errstate(all="ignore")
    def gradient_error(self) -> float:
        """Return the relative error of a gradient that is wrong beyond doubt, and otherwise 0."""
        return self._confirmed(self._errors_in_gradient, 0.0)

    @np.errstate(all="ignore")
    def is_random(self) -> bool:
        """Whether calls at one point differ by more than another order of adding explains."""
        if not (site := next(self._sites(next(self._scales())), None)):
            return False
        first, second = self._value(site.x), self._value(site.x)
        return abs(first - second) > site.eps**COARSE * (abs(first) + abs(site.g * site.x).sum())

    @np.errstate(all="ignore")
    def gives_products(self, mode: str) -> bool:
        """Whether this mode gives products at all, and differences do not refute them."""
        try:
            return not self._confirmed(functools.partial(self._errors_in_product, mode), math.inf)
        except Exception:  # the frameworks refuse with errors of many types
            return False

    def _confirmed(self, errors_at: Callable[[Site], Array], untested: float) -> float:
        """Return the largest of the errors that show at a first point, and again at another."""
        outcome = untested
        for scale in self._scales():
            sites = self._sites(scale)
            if site := next(sites, None):
                outcome, first = 0.0, errors_at(site)
                for other in sites if first.any() else ():
                    if error := np.minimum(first, errors_at(other)).max():
                        return float(error)
        return outcome

    def _errors_in_gradient(self, site: Site) -> Array:
        """Try a random direction, the entries that f is said to ignore, and the light entries."""

        def error_along(d: Array, tolerance: float) -> float:
            claim, size = site.g @ d, np.linalg.norm(site.g * d)
            moved = np.linalg.norm(site.g * site.x * (d != 0))
            allowed = tolerance * size
            if not size and self._value(site.x + d) == self._value(site.x - d):
                return 0.0
            error = settled_error(self._value, site._replace(d=d), claim, allowed, moved)
            return float(error / max(size, error)) if error else 0.0

        terms, tolerance = abs(site.g * site.d), max(EXACT, site.eps**COARSE)
        errors = np.zeros(3)
        if terms.any():
            level = np.quantile(terms[terms > 0], LIGHT, method="lower")
            balanced = site.d * np.maximum(level / np.maximum(terms, level), MOST_CUT)
            errors[:2] = error_along(site.d, tolerance), error_along(balanced, tolerance)
            if errors.any() and self._approximate:
                errors[:2] = errors[0] * (errors[0] > APPROXIMATE), 0.0
        if (ignored := site.d * (site.g == 0)).any():
            errors[-1] = error_along(ignored, tolerance)
        return errors

    def _errors_in_product(self, mode: str, site: Site) -> Array:
        """Judge each entry alone, since a certificate rests on the least curvature."""
        product = self._expand(site.x, mode).product(site.d.reshape(self._shape))
        claim = np.array(product, float).ravel()
        if not np.isfinite(claim).all():
            return np.ones_like(claim)
        allowed = math.sqrt(site.eps) * abs(claim) + site.eps ** (2 / 3) * abs(claim).mean()
        return settled_error(self._gradient, site, claim, allowed, abs(claim) / OFFSET)

    @functools.cached_property
    def _approximate(self) -> bool:
        return self._program.is_approximate(self._args)

    def _scales(self) -> Iterator[Array]:
        """The size of x may be its scale, or only say that it is near zero, or far from it."""
        size = abs(self._x)
        yield np.where(size > 0, size, 1.0)
        typical = np.median(size[size > 0]) if size.any() else 1.0
        if not (1 / NEAR_ONE < typical < NEAR_ONE or self._approximate):
            yield np.ones_like(size)

    def _sites(self, scale: Array) -> Iterator[Site]:
        """Keep signs where there is room, and keep matrices symmetric, as f may rely on both."""
        x, rng = self._x, np.random.default_rng(0)
        twins = self._program.packing.twins(x)
        below, above = (self._lower - x) / 2, (self._upper - x) / 2
        for _ in range(POINTS):
            offset = np.where(x < 0, -OFFSET, OFFSET) * scale * rng.uniform(0.5, 1.5, x.size)[twins]
            shares = (rng.uniform(0.3, 0.9, x.size) * rng.choice([-1, 1], x.size))[twins]
            for multiple in NEARER:
                ahead, back = (np.clip(side * multiple * offset, below, above) for side in (1, -1))
                move = np.where(abs(ahead) >= abs(back), ahead, back)
                if site := self._site(x + move, shares * move):
                    yield site
                    break

    def _site(self, x: Array, d: Array) -> Site | None:
        try:
            here = self._expand(x, None)
            g = np.array(here.gradient(), float).ravel()
        except Exception:  # outside the domain of f
            return None
        finite = np.isfinite(here.value) and np.isfinite(g).all()
        return Site(x, d, g, float(np.finfo(here.value.dtype).eps)) if finite else None

    def _expand(self, x: Array, mode: str | None) -> Expansion:
        return self._program.expand(x.reshape(self._shape), self._args, mode)

    def _value(self, x: Array) -> float:
        try:
            return float(self._expand(x, None).value)
        except Exception:  # outside the domain of f
            return math.nan

    def _gradient(self, x: Array) -> Any:
        site = self._site(x, x)
        return site.g if site else math.nan
