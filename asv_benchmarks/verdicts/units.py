"""The same problem in other units, with another origin, and with f scaled and offset."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from .case import Array, Case, pick


@dataclass(frozen=True)
class Units:
    """The solver sees y and scale * (f + offset), where the model has x = unit * (y - origin)."""

    unit: Array
    origin: Array
    scale: float = 1.0
    offset: float = 0.0
    name: str = ""

    def to_model(self, y: Array) -> Array:
        return self.unit * (y - self.origin)

    def from_model(self, x: Array) -> Array:
        return x / self.unit + self.origin

    def apply(self, case: Case) -> Case:
        unit, scale, old, bounds = self.unit, self.scale, case.bounds, None
        if old is not None:
            bounds = Bounds(self.from_model(old.lb), self.from_model(old.ub))

        def hess(y: Array) -> Any:
            matrix = case.hess(self.to_model(y))
            if sp.issparse(matrix):
                return sp.csr_array(scale * sp.diags_array(unit) @ matrix @ sp.diags_array(unit))
            return scale * np.outer(unit, unit) * matrix

        def hessp(y: Array, v: Array) -> Array:
            return scale * unit * case.hessp(self.to_model(y), unit * v)

        def gap(y: Array) -> float:
            x = self.to_model(y)
            if bounds is not None:  # rounding must not move a point off its bound
                x = np.select([y == bounds.lb, y == bounds.ub], [old.lb, old.ub], x)
            return case.gap(x)

        return replace(
            case,
            name=f"{case.name} {self.name}".strip(),
            fun=lambda y: scale * (case.fun(self.to_model(y)) + self.offset),
            jac=lambda y: scale * unit * case.jac(self.to_model(y)),
            hess=hess,
            hessp=hessp if case.hessp else None,
            x0=self.from_model(case.x0),
            gap=gap,
            answer=None if case.answer is None else self.from_model(case.answer),
            bounds=bounds,
            scale=scale * case.scale,
        )


def random_units(
    rng: np.random.Generator,
    n: int,
    *,
    units: bool = True,
    offset: bool = True,
    origin: bool = True,
) -> Units:
    """Draw a change of units. A keyword set to False leaves that part unchanged."""
    decades = pick(rng, [0, 0, 0, 2, 2, 10]) * units
    unit = 10 ** rng.uniform(-decades, decades, n)
    scale = pick(rng, [1.0, 1.0, 1e-12, 1e12])
    added = pick(rng, [0, 0, 0, 1e6]) * offset
    shift = pick(rng, [0, 0, 0, 1e3]) * origin
    name = f"units=1e{decades} scale={scale:g} offset={added:g} origin={shift:g}"
    return Units(unit, shift / unit, scale, added, name)


def in_random_units(case: Case, rng: np.random.Generator, **parts: bool) -> Case:
    return random_units(rng, case.x0.size, **parts).apply(case)


def translated(case: Case, shift: Array) -> Case:
    """Add `shift` to every point: the start, the answer and the bounds."""
    return Units(np.ones(shift.size), shift).apply(case)
