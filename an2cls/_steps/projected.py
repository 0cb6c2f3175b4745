"""Steps within bounds: the AN2CLS step on the free variables, projected on the box.

A search along the projected path can reach many bounds at once. The step is then taken again on
the new set of free variables, from the gradient of the quadratic model, while that pays.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.status import Halt, Status
from .._linalg.operators import Operator
from .._preconditioners.lbfgs import LimitedMemory
from .._problem.box import Box
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels import box as kernels
from ..kernels.jit import Array
from .choice import StepChoice
from .faces import masked, restricted
from .model import NEWTON, PROJECTED, Accuracy, Curvature, Escape, Model, Search, Setup, Trial
from .projected_secant import ProjectedSecant

# A round is a solve on one set of free variables. Heuristic: later rounds add little.
MAX_ROUNDS = 8
# A round that adds less than this fraction to the decrease is the last. Heuristic: without the
# limit, the workloads with bounds take up to 60% more work.
MIN_GAIN = 0.05
SUFFICIENT_DECREASE = 0.1  # Armijo's constant; heuristic, and below the ½ that a Newton step gives
# If projection leaves a step less than this fraction of its decrease, the Cauchy step is tried too.
# Heuristic: it is low, since that costs a search.
MIN_KEPT_DECREASE = 0.1
MAX_HALVINGS = 20  # in a projected search; a step a million times shorter is not worth a product
# The variables that an eigenvector pushes out of the box by this fraction of the largest push are
# held. Heuristic: holding all of them at once can hide a feasible direction of negative curvature.
HOLD_FRACTION = 0.5
# λ is sampled at this fraction of the length of a trial, to which a rejection roughly cuts a step.
SAMPLE_LENGTH = 0.3


class Move(NamedTuple):
    step: Array
    gradient: Array  # of the quadratic model there
    decrease: float


class ProjectedPaths:
    """The quadratic model at a point, along paths that are projected on the box."""

    def __init__(self, problem: Problem, box: Box, point: Point, hessian: Operator):
        self._budget, self._space, self._hessian = problem.budget, problem.space, hessian
        self._room = self._below, self._above = box.room(point.x)
        self.start = Move(np.zeros(point.g.size), point.g, 0.0)

    def free(self, move: Move) -> Array:
        free = np.empty(move.step.size, bool)
        self._space.each(kernels.mark_free, self._room, move.step, move.gradient, free)
        return free

    def count_outside(self, s: Array) -> float:
        return self._space.sum(kernels.count_outside, self._room, s)[0]

    def outside(self, s: Array) -> Array:
        return (s < self._below) | (s > self._above)

    def product(self, v: Array) -> Array:
        self._budget.check_time()
        self._budget.charge(1)
        return self._hessian.apply(v)

    def advance(self, move: Move, direction: Array) -> tuple[Move, float]:
        """Return the move to the projection of one more step, and the slope along it."""
        s = np.minimum(np.maximum(move.step + direction, self._below), self._above)
        change = s - move.step
        slope = self._space.dot(move.gradient, change)
        # H may be infinite on a bound, which matters only to variables that leave it.
        image = self.product(change)
        if not math.isfinite(curvature := self._space.dot(change, image)):
            image = np.where(np.isfinite(image) | (change != 0), image, 0.0)
            curvature = self._space.dot(change, image)
        decrease = -slope - 0.5 * curvature
        return Move(s, self._space.add(move.gradient, 1.0, image), move.decrease + decrease), slope

    def search(self, move: Move, direction: Array, tries: int = MAX_HALVINGS) -> Move:
        """Halve a step until the model's decrease along the projected path meets Armijo's test."""
        for _ in range(tries):
            found, slope = self.advance(move, direction)
            gain = found.decrease - move.decrease
            if gain > 0 and gain >= -SUFFICIENT_DECREASE * slope:
                return found
            taken = self._space.norm(found.step - move.step)
            if not 0 < taken < math.inf:
                break
            fraction = min(taken / self._space.norm(direction), 1.0)  # that projection has left
            direction = direction * (fraction / 2)
        return move

    def cauchy(self, move: Move, length: float) -> Move:
        """Search along the gradient, for at most about this Euclidean length."""
        direction = -move.gradient * self.free(move)
        norm = self._space.norm(direction)
        if not 0 < norm < math.inf:
            return move
        direction /= norm
        curvature = self._space.dot(
            direction, np.where(direction != 0, self.product(direction), 0.0)
        )
        return self.search(
            move,
            direction * (norm / curvature if curvature * length > norm else length),
        )


class BoundedStepChoice(StepChoice):
    def __init__(self, setup: Setup):
        super().__init__(setup)
        box = setup.problem.domain
        assert isinstance(box, Box)
        self._box, self._free = box, np.ones(0, bool)
        self._whole = True  # whether every variable is free

    def _restrict(self, operator: Operator) -> Operator:
        return operator if self._whole else restricted(operator, self._free, self.problem.space)

    def _secant(self, memory: LimitedMemory, point: Point) -> Model:
        return ProjectedSecant(self.problem, memory, point, self._box)

    def _set_free(self, free: Array) -> None:
        space = self.problem.space
        self._free, self._whole = free, space.count(free) == space.total_size

    def face(
        self, point: Point, hessian: Operator, accuracy: Accuracy, free: Array, g: Array
    ) -> Model | None:
        """Return the model on the free variables for the gradient g, unless that vanishes."""
        self._set_free(free)
        g = masked(g, free, self.problem.space)
        norm = self.problem.space.norm(g)
        if not accuracy.euclidean < norm < math.inf:
            return None
        return self._model(Point(point.x, point.f, g, norm), self._restrict(hessian), accuracy)

    def prepare(self, point: Point, accuracy: Accuracy) -> Model:
        hessian = self.hessian(point)
        paths = ProjectedPaths(self.problem, self._box, point, hessian)
        return Projected(self, paths, point, hessian, accuracy)

    def escape(
        self, point: Point, hessian: Operator, search: Search
    ) -> tuple[Curvature, Model | None]:
        """Look among the variables that no multiplier holds.

        Whether any direction into the box curves down is NP-hard to tell. So those that an
        eigenvector pushes out are held in turn, and in the end all that are on a bound.
        """
        space, gtol = self.problem.space, search.gtol
        paths = ProjectedPaths(self.problem, self._box, point, hessian)
        side = self._box.active(point.x, point.g)
        free = (side == 0) | ((abs(point.g) <= gtol) & (self._box.lower < self._box.upper))
        for attempt in range(MAX_ROUNDS):
            if not space.count(free):
                break
            self._set_free(free)
            found = self._curvature(point, self._restrict(hessian), search._replace(among=free))
            if found.direction is None:
                return found, None
            for u in (found.direction, -found.direction):
                u = np.where(free & (u * side <= 0), u, 0.0)
                if norm := space.norm(u):
                    u /= norm
                    curvature = space.dot(u, np.where(u != 0, paths.product(u), 0.0))
                    if curvature < -search.tolerance:
                        return Curvature(curvature, u), ProjectedEscape(u, curvature, paths)
            push = found.direction * side * free
            out = push > HOLD_FRACTION * space.largest(abs(push))
            free = free & (~out if attempt < MAX_ROUNDS - 2 and space.count(out) else side == 0)
        return Curvature(math.inf if search.certify else None, None), None


class Projected:
    """Lengths are those of the first step on the free variables, cut down as the box cut it."""

    def __init__(
        self,
        steps: BoundedStepChoice,
        paths: ProjectedPaths,
        point: Point,
        hessian: Operator,
        accuracy: Accuracy,
    ):
        self._steps, self._paths, self._space = steps, paths, steps.problem.space
        self._problem, self._free = (point, hessian, accuracy), paths.free(paths.start)
        self._first: Model | None = None  # until a later round takes over its workspace
        self._is_whole = self._space.count(self._free) == self._space.total_size
        model = self._model()
        self.norm, self._norm_ratio = model.norm, model.norm_ratio()

    _line: tuple[float, float, float] | None = None  # λ, the length there, and dλ/d(1/length)

    def _model(self) -> Model:
        self._first = self._first or self._steps.face(
            *self._problem, self._free, self._problem[0].g
        )
        if self._first is None:  # its norm has overflowed
            raise Halt(Status.STALLED)
        return self._first

    def _masked(self, v: Array) -> Array:
        return v if self._is_whole else masked(v, self._free, self._space)

    def dual_norm(self, g: Array) -> float:
        return self._model().dual_norm(self._masked(g))

    def norm_ratio(self) -> float:
        return self._norm_ratio

    def trial(self, sigma: float) -> Trial:
        model, space = self._model(), self._space
        self.norm, self._line = model.norm, None
        trial = model.trial(sigma)
        trial.step = self._masked(trial.step)
        cut = self._paths.count_outside(trial.step)
        if (self._is_whole and not cut) or not 0 < (full := space.norm(trial.step)) < math.inf:
            return trial
        move, free = self._search_round(self._paths.start, trial, self._free, full)
        if free is not None:
            self._linearise_shift(model, trial, sigma, min(space.norm(move.step) / full, 1.0))
            move = self._later_rounds(move, free, sigma, full)
        elif not cut:
            return trial
        length = trial.length * min(space.norm(move.step) / full, 1.0)
        kind = PROJECTED if trial.kind is NEWTON else trial.kind
        return Trial(move.step, kind, length, trial.mu, move.decrease)

    def _search_round(
        self, before: Move, trial: Trial, free: Array, full: float
    ) -> tuple[Move, Array | None]:
        """Search along a step, and return the next free variables if another round may pay."""
        paths, count = self._paths, self._space.count
        target = before.step + trial.step
        cut = paths.count_outside(target)
        move = paths.search(before, trial.step, MAX_HALVINGS if cut else 1)
        if cut and move.decrease - before.decrease < MIN_KEPT_DECREASE * trial.predicted:
            cauchy = paths.cauchy(before, full)
            if cauchy.decrease > move.decrease:  # also hold the variables that were cut
                return cauchy, paths.free(cauchy) & ~paths.outside(target)
        following = paths.free(move)
        is_worthwhile = move.decrease - before.decrease > MIN_GAIN * move.decrease
        return move, following if is_worthwhile and count(following != free) else None

    def _later_rounds(self, move: Move, free: Array | None, sigma: float, full: float) -> Move:
        """Go on with at least the first round's shift, and at most its Euclidean length."""
        self._first = None
        for _ in range(MAX_ROUNDS - 1):
            if free is None or not (model := self._steps.face(*self._problem, free, move.gradient)):
                break
            ratio = max(self.norm / model.norm, 1.0)
            trial = model.trial(sigma * ratio * ratio)
            trial.step = masked(trial.step, free, self._space)
            trial.step *= min(1.0, full / (self._space.norm(trial.step) or full))
            move, free = self._search_round(move, trial, free, full)
        return move

    def _linearise_shift(self, model: Model, trial: Trial, sigma: float, fraction: float) -> None:
        """Note how 1/‖s‖ grows with λ, which is nearly linearly, before the model is gone."""
        short = SAMPLE_LENGTH * fraction * trial.length
        shift, rate = math.sqrt(sigma) * model.norm, 0.0
        if trial.kind is NEWTON and short > 0:
            rate = (model.shift_for(short) - shift) / (1 / short - 1 / trial.length)
        self._line = shift, trial.length, rate

    def shift_for(self, length: float) -> float:
        if self._line is None:
            return self._model().shift_for(length)
        shift, before, rate = self._line
        return shift + rate * (1 / length - 1 / before)

    def accept(self, trial: Trial, new: Point) -> None:
        if self._first is not None:
            self._first.accept(trial, Point(new.x, new.f, self._masked(new.g), new.norm))


class ProjectedEscape(Escape):
    """The direction is one that leads into the box."""

    def __init__(self, u: Array, curvature: float, paths: ProjectedPaths):
        super().__init__(u, 0.0, curvature)
        self._paths = paths

    def trial(self, sigma: float) -> Trial:
        trial = super().trial(sigma)
        move = self._paths.search(self._paths.start, trial.step)
        return replace(trial, step=move.step, predicted=move.decrease)


def steps_within(setup: Setup) -> StepChoice:
    """Return the steps that suit the problem's domain. No other step or rule asks about bounds."""
    return BoundedStepChoice(setup) if setup.problem.domain.limits else StepChoice(setup)
