"""Checks the keywords of a front end, and turns them into settings. It builds nothing."""

import math
from typing import Any, NamedTuple

from .._base.arguments import choice, number, whole_number
from .._method.goal import Goal
from .._method.parameters import Parameters
from .._preconditioners.base import Hints
from .._preconditioners.choice import Request
from .._steps.choice import KINDS
from .options import (
    MAX_MEMORY,
    MAXITER,
    block_size_of,
    near_null_of,
    optional_flag,
    parameters_of,
    pattern_of,
    seed_of,
)
from .spellings import SciPyOptions


class Settings(NamedTuple):
    """All that a run needs to know beside its functions, its start and its bounds."""

    goal: Goal
    parameters: Parameters
    step: str
    preconditioning: Request
    max_memory: float
    maxfev: float
    max_time: float

    def shared(self) -> object:
        """Return what MPI ranks must agree on."""
        goal, maxcor = self.goal._replace(seed=0), self.preconditioning.maxcor
        return goal, self.parameters, self.step, maxcor, self.max_memory, self.maxfev


def parse(keywords: dict[str, Any], scipy: SciPyOptions, n: int) -> Settings:
    """`keywords` has those of `minimize`, for an x of n entries. A missing one has its default."""
    given = keywords.get
    M = scipy.preconditioner(given("M"))
    hints = Hints(block_size_of(given("block_size"), n), near_null_of(given("near_null"), n))
    pattern = pattern_of(given("hess_sparsity"), n)
    return Settings(
        goal=_goal(keywords, scipy, own_preconditioner=not isinstance(M, str | bool | None)),
        parameters=scipy.applied_to(parameters_of(given("preset", "default"))),
        step=choice("step", given("step", "auto"), KINDS),
        preconditioning=Request(M, whole_number("maxcor", given("maxcor")), hints, pattern),
        max_memory=number("max_memory", given("max_memory"), MAX_MEMORY),
        maxfev=min(number("maxfev", given("maxfev"), math.inf, least=1), scipy.maxfun),
        max_time=number("max_time", given("max_time"), math.inf),
    )


def _goal(keywords: dict[str, Any], scipy: SciPyOptions, own_preconditioner: bool) -> Goal:
    given = keywords.get
    gtol_given = not (given("gtol") is None and given("tol") is None)
    tests_gradient = gtol_given or given("gtol_rel") is not None
    return Goal(
        gtol=number("gtol", given("gtol"), number("tol", given("tol"), 0.0)),
        gtol_given=gtol_given,
        gtol_rel=number("gtol_rel", given("gtol_rel"), 0.0),
        ftol=scipy.ftol,
        xtol=scipy.xtol,
        uses_default_test=not (tests_gradient or scipy.ftol or scipy.xtol),
        norm=number("norm", given("norm"), 2.0, least=1),
        maxiter=number("maxiter", given("maxiter"), MAXITER),
        second_order=optional_flag("second_order", given("second_order")),
        hess_tol=number("hess_tol", given("hess_tol"), math.nan),
        seed=seed_of(given("rng")),
        first_radius=scipy.first_radius,
        max_radius=scipy.max_radius,
        own_preconditioner=own_preconditioner,
        inexact=scipy.inexact,
        tests_at_stall=given("tol") is not None and given("gtol") is None,
    )
