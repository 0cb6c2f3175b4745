"""The small systems of nonlinear equations in S2MPJ, at their default sizes.

Many are overdetermined fits that have no root.
"""

import csv

import numpy as np

from ..cutest import collection
from ..cutest.evaluator import Constraints
from ..verdicts.case import Array
from .problem import Problem

MAX_UNKNOWNS, MAX_EQUATIONS = 100, 1000


def names() -> list[str]:
    """Return the problems that have equations, but neither an objective nor inequalities."""
    with (collection.folder() / "probinfo_python.csv").open() as file:
        return [
            row["problem_name"]
            for row in csv.DictReader(file)
            if (row["isfeasibility"], row["m_ub"]) == ("1", "0")
            and int(row["dim"]) <= MAX_UNKNOWNS
            and int(row["m_eq"]) <= MAX_EQUATIONS
        ]


def load(name: str) -> Problem:
    """Variables that equal bounds hold fixed are removed, since SciPy refuses them."""
    system = Constraints(name, collection.build(name))
    free = system.lower < system.upper

    def whole(x: Array) -> Array:
        point = system.x0.copy()
        point[free] = x
        return point

    return Problem(
        name,
        lambda x: system.values(whole(x)),
        lambda x: np.compress(free, system.jacobian(whole(x)), axis=1),
        system.x0[free],
        (system.lower[free], system.upper[free]),
    )
