"""Turns a loop into a State, and back."""

import math
import os
from functools import partial
from typing import Any

import numpy as np

from .._base.memory import Deferred, Memory, Snapshot, named, snapshot, within
from .._method.loop import Loop
from .._method.run import Run, begin
from .._problem.point import Point
from ..kernels.jit import EPS
from .state import State

# Another CPU or compiler adds in another order, which moves a sum by less than this.
SUM_TOLERANCE = 1e-9


def to_state(loop: Loop) -> State:
    """The loop changes what it remembers only where a resumed run could go on from, so this also
    serves in the middle of an iteration."""
    calls, space, run = loop.problem.calls, loop.problem.space, loop.run
    problem, preconditioner = loop.memories_before_model()
    # A function stands for what is too costly to make at every iteration.
    preconditioner = {name: v() if callable(v) else v for name, v in preconditioner.items()}
    preconditioner["kind"] = loop.steps.preconditioner.name
    snapshots = {
        "run": snapshot([run, *loop.steps.parts(), *loop.rules.departures]),
        "calls": snapshot([calls]),
        "objective": problem,
    }
    layout = {"shape": calls.shape, "place": (space.offset, space.total_size)}
    points = {"point": _fields(run.point), "best": _fields(run.best)}
    return State(Deferred(partial(_entries, points, snapshots, preconditioner, layout)))


def _fields(point: Point) -> Memory:
    return {"x": point.x, "f": point.f, "g": point.g, "norm": point.norm}


def _entries(
    points: dict[str, Memory],
    snapshots: dict[str, Snapshot],
    preconditioner: Memory,
    layout: dict[str, tuple[int, ...]],
) -> Memory:
    """Put the groups into the form of a file. Most states are never read, and never need it."""
    groups = points | {name: named(values) for name, values in snapshots.items()}
    groups["preconditioner"] = preconditioner
    entries = {
        f"{group}.{key}": np.array(value, float) if isinstance(value, tuple) else value
        for group, memory in groups.items()
        for key, value in memory.items()
        if value is not None
    }
    return entries | {name: np.array(value, int) for name, value in layout.items()}


def opened(resume: Any) -> State | None:
    if isinstance(resume, str | os.PathLike):
        return State.load(resume)
    if not isinstance(resume, State | None):
        raise TypeError(f"resume must be a result.state or a file of one, not {type(resume)}")
    return resume


def restore(resume: State, loop: Loop) -> Run:
    """Put a state into the parts of a new loop, and return its run."""
    entries, problem, space = resume._entries, loop.problem, loop.problem.space
    if (size := entries["point.x"].size) != space.size:
        raise ValueError(f"resume holds a state of size {size}, but x0 has size {space.size}")

    group = partial(within, entries)
    try:
        if list(entries["place"]) != [space.offset, space.total_size]:
            raise ValueError("resume holds the state of another slice of x")
        stored = group("run")
        run = Run(Point(**group("point")), stored["start_size"])
        best = Point(**group("best"))
        if (best.f, best.norm) != (run.point.f, run.point.norm):
            run.best = best
        run.restore({name: stored[name] for name in run.remembers if name in stored})
        problem.calls.restore(group("calls"))
        objective = group("objective")
        for part in problem.parts:
            part.restore(objective)
        same_norm = entries["preconditioner.kind"] == loop.steps.preconditioner.name
        if same_norm:
            loop.steps.preconditioner.restore(group("preconditioner"))
        else:
            loop.rules.reset_sigma(run)
            run.tried_sigmas = ()
        if (verified := _verified(run, loop)) is not run:
            return verified
        for part in loop.steps.parts():
            part.restore(stored)
        for departure in loop.rules.departures:
            departure.restore(stored)
            if not same_norm:
                departure.forget_steps(math.inf)
    except (KeyError, TypeError) as error:
        raise ValueError(f"resume holds a damaged state ({error!r})") from error
    return run


def _is_same_value(f: float, run: Run, loop: Loop) -> bool:
    """Whether f at the run's point is the stored one, to within rounding or the known noise."""
    fall = abs(run.first_f - run.point.f)  # the scale of an f that has come down to zero
    noise = max(EPS * fall, loop.problem.noise.largest_noise(run.point.f))
    return math.isclose(f, run.point.f, rel_tol=SUM_TOLERANCE, abs_tol=noise)


def _verified(run: Run, loop: Loop) -> Run:
    """Return the run, or a new one from its point if that is of another function.

    No result may rest on a value or a gradient that another function gave, or on other bounds.
    """
    problem = loop.problem
    x, domain = run.point.x, problem.domain
    if not (domain.contains(x) and domain.contains(run.best.x)):
        raise ValueError("resume holds a point outside bounds")
    norm = problem.gradients.stationarity(x, run.point.g)
    problem.space.synchronise()  # another rank may have refused its state
    with problem.budget.lifted():
        if not loop.stopping.tolerance.met(run) and math.isclose(
            norm, run.point.norm, rel_tol=SUM_TOLERANCE
        ):
            with problem.calls.uncounted():  # so that the counts are those of an unbroken run
                if _is_same_value(problem.value(x), run, loop):
                    return run
        fresh = begin(problem, x)
    fresh.nit = fresh.point_nit = run.nit
    is_finite = math.isfinite(run.point.norm + fresh.point.norm)
    if not (is_finite and _is_same_value(fresh.point.f, run, loop)):
        return fresh
    if not fresh.point.norm <= 2 * run.point.norm:
        run.verdict = ""
    run.point, run.best = fresh.point, fresh.point if run.best.f == run.point.f else run.best
    return run
