"""The test for success where the user gives no tolerance. It holds in any units, and at any offset.

A small gradient proves nothing without units. The evidence is instead a Newton step, well solved
and not held back by σ, that is negligible beside the stretch of the run over which f has been a
quadratic: negligible both in its length and in what it gains. Earlier parts of the run do not
count, since a far or steep start says nothing of the scale of the minimum.
"""

import math

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._steps.choice import Steps
from ..._steps.model import Accuracy
from ...kernels import vectors
from ...kernels.jit import EPS, TINY, Array
from ..attempt import Attempt
from ..run import Run
from .base import Departure

# Shares of the length of that stretch. A step that is evidence is taken too, and leaves far less.
NEGLIGIBLE = 1e-6  # a Newton step
SECANT = 3e-7  # a secant step, with many unknowns: Newton's would cost much and show no more
CUE, CHECKED = 3e-5, 1e-5  # with few: a secant step that calls for a Newton step, and that step
FALLEN = 1e-6  # of its largest size, each entry of g on average: no unknown is left behind
HEARD = 1e-12  # of the norm of them all; those that were never above this may be rounding error
QUADRATIC = 0.03  # f is one along a step if the trapezoid rule misses by less than this of sᵀy
SOLVED = 1e-2  # the relative residual of a step that is evidence,
FEW, SOLVED_IF_FEW = 20, 1e-8  # and what it is where there are so few unknowns that more is cheap
FREE, FREER = 1e-4, 1e-7  # over √σ: a step that σ has not held back, and one that is to be such
FAITHFUL = 0.15  # the most that its ρ may differ from 1
ULPS = 8  # of an entry of x or of the start: a smaller move is within rounding
MARGIN = 0.1  # of a negligible step, what the step before the last is solved to leave


class Approach(Departure):
    remembers = ("path", "fall", "ahead", "checking", "peaks")

    def __init__(self, problem: Problem, steps: Steps):
        self._problem, self._steps = problem, steps
        self._first_size = math.nan  # ‖x₀‖₁
        self.few = problem.space.order <= FEW
        self._solved, self._secant = (SOLVED_IF_FEW, CUE) if self.few else (SOLVED, SECANT)
        self.path = self.fall = 0.0  # the length of the quadratic stretch, and the decrease over it
        self.ahead = math.inf  # the likely length of the next step
        self.checking = False  # whether that step is to be the evidence
        self.peaks: Array | None = None  # the largest size of each entry of g

    def accuracy(self, run: Run, asked: Accuracy) -> Accuracy:
        needed = MARGIN * NEGLIGIBLE * self.path / max(self.ahead, TINY)
        if self.checking or needed > MARGIN:
            return Accuracy(self._solved, 0.0, asked.paper)
        return Accuracy(max(asked.relative, min(needed, self._solved)), 0.0, asked.paper)

    def observe(self, run: Run, k: Attempt) -> None:
        if run.escaping or k.trial.kind == "curvature":
            self.path, self.fall, self.checking = 0.0, 0.0, False
            return
        if math.isnan(self._first_size):
            self._first_size = self._problem.space.sum(vectors.dot, run.origin, run.origin)[1]
        negligible = not k.rejected and self._follow(k)
        unseen = k.distance <= ULPS * EPS * (k.size + self._first_size) and not k.excused
        if not (negligible or unseen):
            self.checking = False
        elif (
            negligible
            and k.trial.kind == "secant"
            and not self.few
            and not self._problem.gradients.coarse
        ):
            run.settled = "the last secant step was negligible."
        elif not self._is_evidence(run, k):
            if not (self.checking and k.rejected and k.trial.kind != "secant"):
                self.check(run, k.trial.length)
                self._listen(run, k)
        elif negligible and abs(k.rho - 1) < FAITHFUL:
            run.settled = "the last Newton step was negligible."
        elif unseen and self._within_rounding(run, k):
            run.settled = "x is as close as rounding allows."

    def check(self, run: Run, length: float) -> None:
        """Ask for a step that can be evidence, where one of this length is expected."""
        self.checking, run.tried = True, ()
        if self._problem.gradients.refine():
            run.retake_gradient(self._problem)
        self._steps.pace.pause()
        if length > 0:
            run.sigma = min(run.sigma, max(min(FREER / length, 1 / TINY**0.5) ** 2, TINY))

    def _listen(self, run: Run, k: Attempt) -> None:
        """Products from differences are only as good as their step suits the noise."""
        problem = self._problem
        if problem.hessians.costs_gradients and not problem.noise.measured:
            problem.gradients.measure_noise(run.point, k.trial.step, run.first_norm)

    def _follow(self, k: Attempt) -> bool:
        """Add a step to the stretch, or end that. Return whether the step was negligible."""
        old, new, problem = k.old, k.reached(), self._problem
        peaks, self.peaks = old.g if self.peaks is None else self.peaks, np.empty(old.g.size)
        ends = old.x, new.x, old.g, new.g
        before, after = problem.space.sum(vectors.slopes, *ends, peaks, self.peaks)
        gain = -(before + after) / 2
        self.ahead = k.distance * new.norm / old.norm
        if abs(old.f - new.f - gain) > QUADRATIC * abs(after - before) + problem.noise.hides(old.f):
            self.path = self.fall = 0.0
            return False
        self.path, self.fall = self.path + k.distance, self.fall + max(gain, 0.0)
        share = (
            self._secant if k.trial.kind == "secant" else CHECKED if self.checking else NEGLIGIBLE
        )
        short = k.distance <= share * self.path and abs(gain) <= share * share * self.fall
        return short and (share == CUE or self._has_fallen(new))

    def _has_fallen(self, point: Point) -> bool:
        space, peaks = self._problem.space, self.peaks
        assert peaks is not None
        g = self._problem.domain.projected_gradient(point.x, point.g)
        return space.norm(g / (peaks + HEARD * space.norm(peaks))) <= FALLEN * math.sqrt(
            space.order
        )

    def _is_evidence(self, run: Run, k: Attempt) -> bool:
        if k.trial.kind in ("secant", "extrapolated", "searched") or self._problem.gradients.coarse:
            return False
        solved = self._steps.name == "exact" or Accuracy(*run.accuracy).relative <= self._solved
        return solved and k.trial.length * math.sqrt(k.sigma) <= FREE

    def _within_rounding(self, run: Run, k: Attempt) -> bool:
        sizes = np.maximum(abs(k.old.x), abs(run.origin))
        return not self._problem.space.count(abs(k.trial.step) > ULPS * EPS * sizes)
