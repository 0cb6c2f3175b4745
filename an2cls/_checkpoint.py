"""Turns a loop between two iterations into a State, and back."""

import math
import os
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from ._loop import Loop, begin
from ._objective import Objective, Point
from ._preconditioners import Preconditioner
from ._progress import Progress
from ._state import State
from .kernels.jit import EPS

_COUNTS = "nfev", "njev", "nhev"
_TUPLES = "recent", "tried", "accuracy"
ALIKE = 1e-9  # another CPU or compiler adds in another order, which moves a sum by less than this


class Snapshot(NamedTuple):
    """References only, so that one can be taken after every iteration."""

    run: dict[str, Any]
    memory: tuple[dict[str, Any], dict[str, Any]]


def take(loop: Loop) -> Snapshot:
    return Snapshot(vars(loop.run).copy(), loop.memory())


def to_state(snapshot: Snapshot, loop: Loop) -> State:
    run, objective = dict(snapshot.run), loop.objective
    groups = {
        "point": run.pop("point")._asdict(),
        "best": run.pop("best")._asdict(),
        "run": {k: np.array(v, float) if k in _TUPLES else v for k, v in run.items()},
        "calls": {name: getattr(objective, name) for name in _COUNTS},
        "objective": snapshot.memory[0],
        "preconditioner": {"kind": loop.steps.preconditioner.name, **snapshot.memory[1]},
    }
    entries = {f"{group}.{k}": v for group, part in groups.items() for k, v in part.items()}
    place = np.array([objective.space.offset, objective.space.order])
    entries |= {"shape": np.array(objective.shape, int), "place": place}
    return State({key: value for key, value in entries.items() if value is not None})


def opened(resume: Any) -> State | None:
    if isinstance(resume, str | os.PathLike):
        return State.load(resume)
    if not isinstance(resume, State | None):
        raise TypeError(f"resume must be a result.state or a file of one, not {type(resume)}")
    return resume


def restore(resume: State, objective: Objective, preconditioner: Preconditioner) -> Progress:
    """Put a state into a new objective and preconditioner, and return its progress."""
    entries, space = resume._entries, objective.space
    if (size := entries["point.x"].size) != space.size:
        raise ValueError(f"resume holds a state of size {size}, but x0 has size {space.size}")

    def group(name: str) -> dict[str, Any]:
        split = ((key.partition("."), value) for key, value in entries.items())
        return {key[2]: value for key, value in split if key[0] == name}

    try:
        if list(entries["place"]) != [space.offset, space.order]:
            raise ValueError("resume holds the state of another slice of x")
        stored: dict[str, Any] = {"short_step": None} | group("run")
        stored |= {name: Point(**group(name)) for name in ("point", "best")}
        stored |= {key: tuple(stored[key].tolist()) for key in _TUPLES}
        run = Progress(**{field.name: stored[field.name] for field in fields(Progress)})
        for name in _COUNTS:
            setattr(objective, name, entries[f"calls.{name}"])
        objective.restore(group("objective"))
        if entries["preconditioner.kind"] == preconditioner.name:
            preconditioner.restore(
                {k: v for k, v in group("preconditioner").items() if k != "kind"}
            )
        else:  # lengths are in another norm now
            run.sigma, run.tried, run.short_step = math.nan, (), None
    except (KeyError, TypeError) as error:
        raise ValueError(f"resume holds a damaged state ({error!r})") from error
    x, box = run.point.x, objective.box
    if box and space.count((box.project(x) != x) | (box.project(run.best.x) != run.best.x)):
        raise ValueError("resume holds a point outside bounds")
    # Success must not rest on a gradient that another function gave, or on other bounds.
    norm = objective.stationarity(x, run.point.g)
    if objective.gtol < run.point.norm and math.isclose(norm, run.point.norm, rel_tol=ALIKE):
        return run
    space.synchronise()  # another rank may have refused its state
    fresh = begin(objective, x)
    fresh.nit = fresh.arrival = run.nit
    fall = abs(run.first_f - run.point.f)  # the scale of an f that has come down to zero
    alike = math.isclose(fresh.point.f, run.point.f, rel_tol=ALIKE, abs_tol=EPS * fall)
    if not (alike and math.isfinite(run.point.norm + fresh.point.norm)):
        return fresh
    run.point, run.best = fresh.point, fresh.point if run.best.f == run.point.f else run.best
    return run
