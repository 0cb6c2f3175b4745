"""Puts the parts of least squares into the loop."""

from dataclasses import replace
from typing import Any

from .._method.assembly import connect, step_rules
from .._method.departures.rounding import RelativeGradientTest
from .._method.departures.sigma_updates import ShorterAfterRejection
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

# A step with ρ of at least 0.75, the threshold of MINPACK, cuts the shift to a tenth. σ has the
# units of 1/r², so it has no floor. One restart is enough, as there is little to forget.
PARAMETERS = replace(Parameters(), eta_2=0.75, gamma_1=0.01, sigma_min=TINY, restarts=1)


def assemble(problem: Problem, fit: Fit, goal: Goal, M: Any, max_memory: float) -> Loop:
    c = PARAMETERS
    setup = Setup(problem, Preconditioner(), step_rules(c), max_memory, "krylov", False)
    steps = (BoundedGaussNewtonSteps if problem.domain.limits else GaussNewtonSteps)(setup, M)
    assert c.shrink
    departures = [
        FirstShift(),
        SecondOrderCorrection(problem, fit),
        StepsBelowRounding(),
        ShorterAfterRejection(c.shrink, c.kappa_c),
        RelativeGradientTest(goal.gtol),
    ]
    return connect(steps, c, goal, departures, GaussNewtonVerification(steps, goal))
