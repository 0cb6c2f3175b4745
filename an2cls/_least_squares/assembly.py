"""Puts the parts of least squares into the loop."""

from dataclasses import replace
from typing import Any

from .._method.assembly import connect, step_rules
from .._method.departures.rounding import RelativeGradientTest
from .._method.departures.sigma_updates import LongerAfterExact, ShorterAfterRejection
from .._method.goal import Goal
from .._method.loop import Loop
from .._method.parameters import Parameters
from .._preconditioners.base import Preconditioner
from .._problem.problem import Problem
from .._steps.model import Setup
from ..kernels.jit import TINY
from .convergence import GaussNewtonVerification
from .departures import FirstShift, SecondOrderCorrection, StepsBelowRounding
from .jacobians import Fit
from .steps import BoundedGaussNewtonSteps, GaussNewtonSteps

# σ falls after a step with ρ of at least 0.75, which is MINPACK's threshold. It has the units of
# 1/r², so it has no floor. One restart is enough, as there is little to forget.
PARAMETERS = replace(Parameters(), eta_2=0.75, sigma_min=TINY, restarts=1)


def assemble(problem: Problem, fit: Fit, goal: Goal, M: Any, max_memory: float) -> Loop:
    c = PARAMETERS
    setup = Setup(problem, Preconditioner(), step_rules(c), max_memory, "krylov", False)
    steps = (BoundedGaussNewtonSteps if problem.domain.limits else GaussNewtonSteps)(setup, M)
    assert c.shrink and c.gamma_0
    departures = [
        FirstShift(),
        SecondOrderCorrection(problem, fit),
        StepsBelowRounding(),
        ShorterAfterRejection(c.shrink, c.kappa_c),
        LongerAfterExact(c.gamma_0, c.sigma_min),
        RelativeGradientTest(goal.gtol),
    ]
    # In a narrow valley, the gradient's norm says nothing of whether noise has ended the run.
    verification = GaussNewtonVerification(steps, goal)
    return connect(steps, c, goal, departures, verification, measures_noise=False)
