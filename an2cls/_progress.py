"""What a run remembers between iterations."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ._objective import Point
from ._rules import NOISE, Verdict
from .kernels.jit import EPS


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


@dataclass
class Progress:
    point: Point
    best: Point
    recent: tuple[float, ...]  # f at the last few iterates
    first_f: float
    first_norm: float
    reach: float  # max(1, ‖x₀‖)
    sigma: float = math.nan  # until the first model sets it
    escaping: bool = False  # whether σ was last used to leave a saddle
    min_curvature: float = math.nan  # at `point`, where second_order=True has found it
    nit: int = 0
    moved: float = math.inf  # of the last trial, as in Verdict
    rejections: int = 0  # in a row
    idle: int = 0  # grows while accepted steps improve neither f nor ‖g‖
    doubt: int = 0  # poor predictions since the last good one

    def record(self, verdict: Verdict, window: int) -> None:
        """Step 6, and the counts by which a hopeless run is recognised."""
        new, best = verdict.point, self.best
        self.nit += 1
        self.moved = verdict.moved
        if verdict.rho < 0.5:
            self.doubt += 1
        elif new and abs(verdict.rho - 1) < 0.3 and self.point.f - new.f > NOISE * abs(new.f):
            self.doubt = 0
        if new is None:
            self.rejections += 1
            return
        self.point, self.rejections, self.min_curvature = new, 0, math.nan
        self.recent = (new.f,) if self.escaping else (*self.recent, new.f)[-window:]
        noise = NOISE * abs(best.f)
        if new.f < best.f - noise or (new.f <= best.f + noise and new.norm < best.norm):
            self.best, self.idle = new, 0
        else:
            self.idle += 20 if verdict.moved < 1e3 * EPS else 1
