"""Digits, verdicts and costs on NIST's regressions."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import an2cls

from ..verdicts.case import Array
from ..verdicts.nist import gap, verdict
from ..verdicts.nist_problems import MODELS, Dataset
from .problem import Problem
from .solve import FORMS, MINPACK, Run, quiet, solve

PARAMETER_DIGITS, ERROR_DIGITS = 6, 4
MOVE = 0.2  # the standard deviation of the logarithm of the factor that moves a parameter
CURVE_FITS: dict[str, Callable[..., Any]] = {
    "an2cls": an2cls.curve_fit,
    MINPACK: partial(scipy.optimize.curve_fit, method="lm"),
    "trf": partial(scipy.optimize.curve_fit, method="trf"),
}


class Outcome(NamedTuple):
    """`gap` is the cost over the certified, less 1. Moved starts have no `error_digits`."""

    name: str
    form: str
    solver: str
    run: Run
    verdict: str
    gap: float
    digits: float
    error_digits: float | None = None


def digits(values: Array, certified: Array) -> float:
    """Return the correct digits of the worst entry, of the 11 that are certified."""
    return float(-np.log10(np.maximum(abs(values / certified - 1).max(), 1e-11)))


def moved(data: Dataset, start: int, seed: int) -> Array:
    """`start` is 1 or 2, as in the files."""
    rng = np.random.default_rng([seed, start, *data.name.encode()])
    return data.starts[start - 1] * rng.lognormal(0, MOVE, data.certified.size)


@quiet()
def error_digits(data: Dataset, x0: Array, form: str, solver: str) -> float:
    """Return the correct digits in the standard errors that `curve_fit` gives."""
    jac = (lambda x, *b: data.jacobian(np.array(b))) if form == "jac" else None
    model = MODELS[data.name]
    try:
        _, pcov = CURVE_FITS[solver](
            lambda x, *b: model(np.array(b), x), data.x, data.y, x0, jac=jac
        )
    except RuntimeError:
        return 0.0
    return digits(np.sqrt(pcov.diagonal()), data.certified_errors)


@quiet()
def judge(data: Dataset, label: str, x0: Array, form: str, solver: str) -> Outcome:
    run = solve(Problem(label, data.residuals, data.jacobian, x0), form, solver)
    said, correct = verdict(data, run.success, run.x), digits(run.x, data.certified)
    return Outcome(label, form, solver, run, said, gap(data, run.x), correct)


def from_given_starts(data: Dataset, solvers: list[str]) -> Iterator[Outcome]:
    """A run is timed after the same fit by `curve_fit`, so that it compiles and loads nothing."""
    for start, x0 in enumerate(data.starts, 1):
        for form in FORMS:
            for solver in solvers:
                correct = error_digits(data, x0, form, solver)
                outcome = judge(data, f"{data.name} start {start}", x0, form, solver)
                yield outcome._replace(error_digits=correct)


def from_moved_starts(data: Dataset, solvers: list[str], seeds: Iterable[int]) -> Iterator[Outcome]:
    for seed in seeds:
        for start in (1, 2):
            label, x0 = f"{data.name} start {start} seed {seed}", moved(data, start, seed)
            with quiet():
                is_defined = np.isfinite(data.fun(x0))
            if is_defined:
                yield from (judge(data, label, x0, form, s) for form in FORMS for s in solvers)
