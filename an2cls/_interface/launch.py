"""Builds and starts a loop for any front end, from its problem and its settings."""

from .._checkpoint import resuming
from .._checkpoint.state import State
from .._method.assembly import assemble
from .._method.loop import Loop
from .._method.run import begin
from .._problem.problem import Problem
from ..kernels.jit import Array
from .settings import Settings


def launch(problem: Problem, settings: Settings, x0: Array, state: State | None = None) -> Loop:
    """Return a loop that stands at `x0`, or at the state from which it is to go on."""
    loop = assemble(
        problem,
        settings.parameters,
        settings.goal,
        step=settings.step,
        asked=settings.preconditioning,
        max_memory=settings.max_memory,
    )
    return start(loop, x0, state)


def start(loop: Loop, x0: Array, state: State | None) -> Loop:
    problem = loop.problem
    run = state and resuming.restore(state, loop)
    problem.space.synchronise()
    loop.start(run or begin(problem, problem.domain.project(x0.ravel())))
    return loop
