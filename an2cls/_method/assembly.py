"""The one place where the fields of `Parameters` turn into the units that they stand for."""

import math

from .._preconditioners.choice import Request, choose_preconditioner
from .._problem.problem import Problem
from .._steps.choice import StepChoice
from .._steps.model import Setup, StepRules
from .._steps.projected import steps_within
from .convergence.verification import Verification
from .departures.base import Departure
from .departures.extrapolation import Extrapolation
from .departures.first_step import FirstStep, FullFirstStep
from .departures.forcing import Forcing, NoOversolving
from .departures.gradient_check import GradientCheck
from .departures.hessian_check import HessianCheck
from .departures.line_search import LineSearch
from .departures.nonmonotone import NonmonotoneTest
from .departures.progress import Progress
from .departures.rounding import RelativeGradientTest, SlopesForValues
from .departures.sigma_updates import LongerAfterExact, ShorterAfterRejection
from .departures.step_limits import MaxRadius, StepGrowthLimit
from .goal import Goal
from .loop import Loop
from .paper import Paper
from .parameters import Parameters
from .recovery import Recovery
from .rules import Rules
from .stopping import Stopping

PAPER_GTOL = 1e-6  # as in the paper's experiments
# Multiplies the forcing term where H is a matrix. Products are then cheap beside a new Hessian, and
# one more digit saves about a tenth of the Hessians on the workloads.
FORCING_WITH_MATRIX = 0.1
# From this size, a long first step is tried even where H is indefinite. That saves a third of the
# Hessians on the matrix workloads, but costs evaluations on the small problems of CUTEst.
LARGE_N = 1000
MU_SLACK = 0.05  # of λ, by which μ may be too large; most Lanczos steps then need no new λmin


def assemble(
    problem: Problem,
    c: Parameters,
    goal: Goal,
    *,
    step: str,
    asked: Request,
    max_memory: float,
) -> Loop:
    if goal.second_order is None and not c.safeguards:  # the paper has no probe
        goal = goal._replace(second_order=False)
    if not (c.safeguards or goal.gtol_given or goal.gtol_rel):  # and always tests ‖g‖
        goal = goal._replace(gtol=PAPER_GTOL, gtol_given=True, uses_default_test=False)
    if step == "exact":
        problem.space.need_whole("step='exact' would need the whole Hessian")
    preconditioner = choose_preconditioner(
        asked, problem, max_memory, step=step, adapts=c.safeguards
    )
    preconditioned = asked.M is not None and asked.M is not False
    constants = step_rules(c) if goal.inexact else step_rules(c)._replace(secant=False)
    setup = Setup(problem, preconditioner, constants, max_memory, step, preconditioned)
    steps = steps_within(setup)
    verification = None
    if goal.tests_decrement:
        verification = Verification(steps, goal)
    elif goal.tests_at_stall and c.safeguards:
        verification = Verification(steps, goal._replace(uses_default_test=True))
    return connect(steps, c, goal, _departures(steps, c, goal), verification, c.safeguards)


def connect(
    steps: StepChoice,
    c: Parameters,
    goal: Goal,
    departures: list[Departure],
    verification: Verification | None,
    measures_noise: bool,
) -> Loop:
    """Add the checks and the stopping rules that every kind of problem has."""
    problem = steps.problem
    progress, gradient_check = Progress(problem), GradientCheck(problem)
    hessian_check = HessianCheck(steps) if steps.alternates else None
    schedule = verification and verification.schedule
    monitors = [unit for unit in (schedule, hessian_check, progress, gradient_check) if unit]
    rules = Rules(problem, Paper(c), departures + monitors, goal.gtol)
    stopping = Stopping(problem, goal, progress)
    recovery = Recovery(problem, goal, progress, gradient_check, c.restarts, measures_noise)
    return Loop(problem, steps, rules, stopping, recovery, goal, hessian_check, verification)


def step_rules(c: Parameters) -> StepRules:
    rules = StepRules(c.kappa_c, c.kappa_theta, c.theta, c.overshoot, smoothing=c.smoothing)
    if c.safeguards:
        return rules._replace(
            tries_zero_mu=True,
            mu_slack=MU_SLACK,
            whole_basis=True,
            secant=True,
            reuses_hessian=True,
            with_matrix=FORCING_WITH_MATRIX,
        )
    return rules


def _departures(steps: StepChoice, c: Parameters, goal: Goal) -> list[Departure]:
    """Where two act at the same place, the later one has the last word."""
    problem = steps.problem
    space, limited = problem.space, goal.max_radius < math.inf
    bounded = problem.domain.limits is not None  # M's norm would count gradients that bounds hold
    tries_full_step = c.safeguards and c.caution and not goal.first_radius
    is_small = space.total_size < LARGE_N
    stops_at_gtol = c.safeguards and goal.inexact and goal.gtol + goal.gtol_rel > 0
    # `StepGrowthLimit` starts from the σ₀ that those before it have set.
    wanted = [
        (c.first_step or goal.first_radius) and FirstStep(c.first_step or 0.0, goal.first_radius),
        c.forcing and Forcing(c.forcing),
        stops_at_gtol and NoOversolving(goal, space.total_size),
        tries_full_step and not is_small and FullFirstStep(steps),
        c.caution and StepGrowthLimit(c.caution),
        tries_full_step and is_small and FullFirstStep(steps),
        limited and MaxRadius(space, goal.max_radius),
        c.shrink and ShorterAfterRejection(c.shrink, c.kappa_c),
        c.gamma_0 and LongerAfterExact(c.gamma_0, c.sigma_min),
        c.window > 1 and NonmonotoneTest(c.window, c.gamma_1),
        c.safeguards and SlopesForValues(problem),
        (c.safeguards or bounded) and RelativeGradientTest(goal.gtol),
        c.safeguards and LineSearch(steps, may_lengthen=not (limited or goal.first_radius)),
        c.extrapolate and not limited and Extrapolation(space),
    ]
    return [unit for unit in wanted if isinstance(unit, Departure)]
