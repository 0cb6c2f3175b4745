"""What stopping costs on the tuned workloads, given the gradient. This module imports JAX."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from math import nan
from statistics import geometric_mean
from typing import Any, NamedTuple

import scipy.optimize

import an2cls

from ..workloads.problem import Finished, Problem
from ..workloads.sets import SETS

OPTIONS = {"default": {}, "ftol=2.2e-9": {"ftol": 2.2e-9}}  # the second is L-BFGS-B's default
TUNED = SETS["tuned"]
SEED, SECONDS = 0, 60
SAME_VALUE = 1e-5  # relative


class Cost(NamedTuple):
    ratios: dict[str, float]  # our calls over L-BFGS-B's, where the two end at the same f
    failures: list[str]

    @property
    def mean(self) -> float:
        return geometric_mean(self.ratios.values()) if self.ratios else nan


def _run(minimize: Callable[..., Any], problem: Problem) -> Any:
    """The result, or None if the calls or the time ran out."""
    problem.reset()
    try:
        with warnings.catch_warnings(action="ignore"):
            return minimize(problem.fun, problem.x0, jac=True)
    except Finished:
        return None


def costs(names: Iterable[str] = TUNED) -> dict[str, Cost]:
    """For each of OPTIONS. L-BFGS-B always has its defaults."""
    found = {label: Cost({}, []) for label in OPTIONS}
    for name in names:
        problem = Problem(TUNED[name](SEED), SECONDS, products=False)
        peer = _run(partial(scipy.optimize.minimize, method="L-BFGS-B"), problem)
        for label, options in OPTIONS.items():
            ours = _run(partial(an2cls.minimize, **options), problem)
            if ours is None or not ours.success:
                found[label].failures.append(name)
            if ours and peer and abs(peer.fun - ours.fun) <= SAME_VALUE * abs(ours.fun):
                found[label].ratios[name] = ours.nfev / peer.nfev
    return found
