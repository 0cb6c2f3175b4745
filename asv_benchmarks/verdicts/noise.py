"""Fits whose f and gradient have errors. The gap is that of the fit without them.

The Hessian is exact, except in single precision. Random noise is a seeded stream that each call
advances, so a run can be repeated only on a newly drawn case.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .case import Array, Case, pick
from .fits import SIZES, with_random_start
from .regression import LOSSES, regression
from .units import random_units

DESIGNS = ("plain", "plain", "graded", "collinear")
KINDS = ("additive", "additive", "relative", "relative", "digits", "decimals", "float32")


def _with_errors(case: Case, name: str, perturb: Callable[[Any, Array], Any]) -> Case:
    """Pass f and the gradient through perturb(value, x)."""
    return replace(
        case,
        name=f"{case.name} {name}",
        fun=lambda x: float(perturb(case.fun(x), x)),
        jac=lambda x: perturb(case.jac(x), x),
    )


def _gaussian(case: Case, rng: np.random.Generator, kind: str, decades: int) -> Case:
    """Noise that is new at each call ("random"), or a function of the point ("deterministic")."""
    source, stream = pick(rng, ["random", "random", "deterministic"]), rng.spawn(1)[0]

    def perturb(value: Any, x: Array) -> Any:
        generator = stream
        if source == "deterministic":
            generator = np.random.default_rng([zlib.crc32(x.tobytes()), np.ndim(value)])
        error = 10.0**-decades * generator.standard_normal(np.shape(value))
        return value + error if kind == "additive" else value * (1 + error)

    return _with_errors(case, f"{kind}=1e-{decades} {source}", perturb)


def _rounded(case: Case, style: str, name: str) -> Case:
    """What is read back after printing in this format."""
    through_text = np.vectorize(lambda value: float(format(value, style)))
    return _with_errors(case, name, lambda value, x: through_text(value))


def _in_double_precision(case: Case) -> Case:
    return replace(
        case,
        name=f"{case.name} returned-as-float64",
        fun=lambda x: float(case.fun(x)),
        jac=lambda x: case.jac(x).astype(float),
        hess=lambda x: case.hess(x).astype(float),
    )


def draw_pair(seed: int) -> tuple[Case, Case]:
    """A case with errors, and the same case without."""
    rng = np.random.default_rng([seed, 3])
    n, kind, decades = pick(rng, SIZES), pick(rng, KINDS), int(rng.integers(2, 13))
    model = regression(rng, n, pick(rng, DESIGNS), pick(rng, LOSSES))
    exact = with_random_start(model.case(), rng)
    # An offset would multiply a relative error in f, and so change its level.
    units = random_units(rng, n, offset=kind in ("additive", "decimals"))
    if kind == "additive":
        noisy = units.apply(_gaussian(exact, rng, kind, decades))
    elif kind == "decimals":
        noisy = units.apply(_rounded(exact, f".{decades}f", f"decimals={decades}"))
    elif kind == "relative":
        noisy = _gaussian(units.apply(exact), rng, kind, decades)
    elif kind == "digits":
        noisy = _rounded(units.apply(exact), f".{decades}e", f"digits={decades + 1}")
    else:
        single = replace(model.case(np.float32), name=f"{exact.name} float32", x0=exact.x0)
        if rng.random() < 0.5:  # in the model's units, so that the solver sees the type
            return single, exact
        noisy = units.apply(_in_double_precision(single))
    return noisy, units.apply(exact)


def draw(seed: int) -> Case:
    return draw_pair(seed)[0]
