"""The one place where the fields of `Parameters` turn into the units that they stand for."""

import math

from .._preconditioners.choice import Request, choose_preconditioner
from .._problem.problem import Problem
from .._steps.choice import Steps
from .._steps.model import Setup, StepRules
from .._steps.projected import steps_within
from .convergence.verification import Verification
from .departures.audit import Audit
from .departures.base import Departure
from .departures.caution import Caution, MaxRadius
from .departures.extrapolation import Extrapolation
from .departures.first_step import FirstStep, FullFirstStep
from .departures.floor import Floor
from .departures.forcing import Forcing, NoOversolving
from .departures.mistrust import Mistrust
from .departures.rounding import RelativeGradientTest, SlopesForValues
from .departures.search import LineSearch
from .departures.shrink import LongerAfterExact, ShorterAfterRejection
from .departures.stall import Stall
from .departures.window import Window
from .goal import Goal
from .loop import Loop
from .paper import Paper
from .parameters import Parameters
from .rules import Rules
from .stopping import Stopping

PAPER_GTOL = 1e-6
WITH_MATRIX = 0.02  # relative residual: with a matrix, products are cheap and points are dear
DEAR = 1000  # unknowns, from which a matrix is worth a long first step even if it is indefinite
MU_SLACK = 0.05  # of λ; it saves a search for λmin at most Lanczos steps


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
        goal = goal._replace(gtol=PAPER_GTOL, gtol_given=True, automatic=False)
    if step == "exact":
        problem.space.need_whole("step='exact' would need the whole Hessian")
    preconditioner = choose_preconditioner(
        asked, problem, max_memory, step=step, adapts=c.safeguards
    )
    preconditioned = asked.M is not None and asked.M is not False
    setup = Setup(problem, preconditioner, step_rules(c), max_memory, step, preconditioned)
    steps, stall, audit = steps_within(setup), Stall(c.restarts), Audit(problem)
    verification = Verification(steps, goal) if goal.tests_decrement else None
    floor = Floor(problem, goal) if c.safeguards else None
    mistrust = Mistrust(steps) if steps.alternates else None
    schedule = verification and verification.schedule
    watchers = [unit for unit in (schedule, floor, mistrust, stall, audit) if unit]
    rules = Rules(problem, Paper(c), _departures(steps, c, goal) + watchers, goal.gtol)
    stopping = Stopping(problem, goal, stall, audit, floor)
    return Loop(problem, steps, rules, stopping, goal, mistrust, verification)


def step_rules(c: Parameters) -> StepRules:
    rules = StepRules(c.kappa_c, c.kappa_theta, c.theta, c.overshoot, smoothing=c.smoothing)
    if c.safeguards:
        return rules._replace(
            optimistic=True,
            mu_slack=MU_SLACK,
            whole_basis=True,
            secant=True,
            borrows=True,
            with_matrix=WITH_MATRIX,
        )
    return rules


def _departures(steps: Steps, c: Parameters, goal: Goal) -> list[Departure]:
    """Where two act at the same place, the later one has the last word."""
    problem = steps.problem
    space, limited = problem.space, goal.max_radius < math.inf
    bounded = problem.domain.limits is not None  # M's norm would count gradients that bounds hold
    bold = c.safeguards and c.caution and not goal.first_radius
    cautious = space.order < DEAR  # `Caution` starts from the σ₀ that those before it have set
    wanted = [
        (c.first_step or goal.first_radius) and FirstStep(c.first_step or 0.0, goal.first_radius),
        c.forcing and Forcing(c.forcing),
        c.safeguards and goal.gtol + goal.gtol_rel > 0 and NoOversolving(goal, space.order),
        bold and not cautious and FullFirstStep(steps),
        c.caution and Caution(c.caution),
        bold and cautious and FullFirstStep(steps),
        limited and MaxRadius(space, goal.max_radius),
        c.shrink and ShorterAfterRejection(c.shrink, c.kappa_c),
        c.gamma_0 and LongerAfterExact(c.gamma_0, c.sigma_min),
        c.window > 1 and Window(c.window, c.gamma_1),
        c.safeguards and SlopesForValues(problem),
        (c.safeguards or bounded) and RelativeGradientTest(goal.gtol),
        c.safeguards and LineSearch(steps, may_lengthen=not (limited or goal.first_radius)),
        c.extrapolate and not limited and Extrapolation(space),
    ]
    return [unit for unit in wanted if isinstance(unit, Departure)]
