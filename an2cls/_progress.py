"""What a run remembers between iterations."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ._objective import Point
from ._parameters import Parameters
from ._steps import Trial
from .kernels.jit import EPS, Array

WARY_ITERATIONS = 3


class Iteration(NamedTuple):
    """One trial step. `fun` and `gradient_norm` are those of the iterate after it."""

    nit: int
    fun: float
    gradient_norm: float
    sigma: float
    mu: float
    rho: float
    kind: str
    accepted: bool
    nprod: int


class History(list[Iteration]):
    """The iterations of a run, in a list that keeps a printed result short."""

    def __repr__(self) -> str:
        return f"<{len(self)} iterations>"


class Verdict(NamedTuple):
    point: Point | None  # the new iterate, or None on a rejection
    rho: float  # NaN where f or g was not finite, or x did not move
    moved: float  # ‖s‖₁ over the entries of x that changed, relative to ‖x + s‖₁


@dataclass
class Progress:
    point: Point
    best: Point
    recent: tuple[float, ...]  # f at the last few iterates
    first_f: float
    first_norm: float
    reach: float  # max(1, ‖x₀‖)
    sigma: float = math.nan  # until a model sets it
    trusted: float = math.inf  # the length of the longest good step since the last poor one
    short_step: Array | None = None  # the last step, if f fell by more than the model said
    accuracy: tuple[float, ...] = ()  # asked of the current model,
    tried: tuple[float, ...] = ()  # and each σ that it has been given: enough to build it again
    escaping: bool = False  # whether σ was last used to leave a saddle
    min_curvature: float = math.nan  # at `point`, where second_order=True has found it
    nit: int = 0
    effort: int = 0  # the most products that one point has taken
    arrival: int = 0  # the iteration that led to `point`
    rho: float = math.nan  # of the last trial, as in Verdict
    moved: float = math.inf
    rejections: int = 0  # in a row
    idle: int = 0  # grows while accepted steps improve neither f nor ‖g‖
    doubt: int = 0  # poor predictions since the last good one
    wary: int = 0  # iterations for which a poor prediction still limits the step
    restarts: int = 0

    def record(self, trial: Trial, verdict: Verdict, c: Parameters, noise: float) -> None:
        """Step 6, and the counts that show a run to be hopeless. `noise` is relative to f."""
        new, rho, best = verdict.point, verdict.rho, self.best
        self.nit += 1
        self.rho, self.moved = rho, verdict.moved
        self.wary = WARY_ITERATIONS if rho < 0.5 else max(self.wary - 1, 0)
        short = c.extrapolate and new and trial.kind == "newton" and rho > 1.05
        self.short_step = trial.step if short else None
        if new is None and trial.kind == "extrapolated":  # the model is not at fault
            return
        if rho < 0.5:
            self.doubt += 1
        elif new and abs(rho - 1) < 0.3 and self.point.f - new.f > noise * abs(new.f):
            self.doubt = 0
        if new is None:
            self.rejections += 1
            self.trusted = trial.length / 4
            return
        self.trusted = max(self.trusted, trial.length) if rho > 0 else trial.length / 2
        self.point, self.rejections, self.min_curvature = new, 0, math.nan
        self.recent = (new.f,) if self.escaping else (*self.recent, new.f)[-c.window :]
        self.arrival, self.tried, noise = self.nit, (), noise * abs(best.f)
        level = new.f <= min(best.f + noise, self.first_f)
        if new.f < best.f - noise or (level and new.norm < best.norm):
            self.best, self.idle = new, 0
        else:
            self.idle += 20 if verdict.moved < 1e3 * EPS else 1

    def restart(self) -> None:
        """Forget the signs of a stall."""
        self.moved, self.rejections, self.idle = math.inf, 0, 0
        self.restarts += 1
