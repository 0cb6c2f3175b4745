"""Chooses the kind of step at each point."""

import contextlib
from dataclasses import replace
from typing import Any

from .._base.memory import Remembers
from .._base.status import PointFault
from .._linalg.operators import Apply, Operator
from .._preconditioners.default import DefaultPreconditioner
from .._preconditioners.lbfgs import LimitedMemory
from .._problem.hessians import Matrices
from .._problem.point import Point
from ..kernels.jit import Array
from .alternation import Alternation
from .exact import Exact
from .faces import restricted
from .krylov import Krylov
from .model import (
    Accuracy,
    Curvature,
    Escape,
    Model,
    ModelInput,
    PreconditionerChanged,
    Search,
    Setup,
    StepKind,
    Stepper,
    Trial,
)
from .secant import SecantModel

# For each value of the keyword `step`, the kinds that are asked in turn. The last never declines.
KINDS: dict[str, tuple[type[Stepper], ...]] = {
    "auto": (Exact, Krylov),
    "krylov": (Krylov,),
    "exact": (Exact, Krylov),  # Krylov only probes, where the true Hessian has no entries
}
# A matrix serves again after a step that is at most the first fraction of the distance from the
# start, and that cut ‖g‖ to the second. H has then changed by about a thousandth.
SAME_HESSIAN_DISTANCE, SAME_HESSIAN_GRADIENT = 1e-3, 0.01
# Of the way from the start. It stands for a typical step, as a round has a hundred.
TEST_STEP_SHARE = 0.01


class StepChoice(Remembers):
    remembers: tuple[str, ...] = ("hessian_point",)

    def __init__(self, setup: Setup):
        self.problem, self.preconditioner = setup.problem, setup.preconditioner
        self.kinds = [kind(setup) for kind in KINDS[setup.asked]]
        self.name = "krylov" if setup.asked == "auto" else setup.asked  # the last choice
        memory = setup.preconditioner
        alternates = setup.asked == "auto" and setup.rules.secant and memory.stores_pairs
        self._memory = memory if alternates and isinstance(memory, LimitedMemory) else None
        self._default = memory if isinstance(memory, DefaultPreconditioner) else None
        self._is_pattern_given = memory.recovers_matrix
        # A solve is likely to be short with a matrix, or with the user's M and products.
        hessians = setup.problem.hessians
        has_short_solves = (
            isinstance(hessians, Matrices)
            or self._is_pattern_given
            or (memory.is_given and not hessians.costs_gradients)
        )
        self.alternation = Alternation(setup.problem, alternates and not has_short_solves)
        self.alternates = alternates  # whether there can be secant steps
        self.has_matrix = False  # whether the last Hessian had entries
        self._hessian: tuple[Array, Operator] | None = None  # the last matrix, and its x
        self._reuses_hessian, self._max_memory = setup.rules.reuses_hessian, setup.max_memory
        self.hessian_point: Array | None = None  # an earlier x whose matrix serves here

    def parts(self) -> list[Remembers]:
        """Return those that go into a checkpoint."""
        return [self, self.alternation, *self.kinds]

    def secant(self, point: Point) -> Model | None:
        """Return the model of a secant step, if it is their turn."""
        if not (self.alternation.secant_steps_left and self._memory):
            return None
        if self._default and self._default.wants_products(point):  # `_model` takes them
            return None
        self.name = "secant"
        return self._secant(self._memory, point)

    def _secant(self, memory: LimitedMemory, point: Point) -> Model:
        return SecantModel(self.problem, memory, point, point.g)

    def accept(
        self, model: Model, trial: Trial, ends: tuple[Point, Point], rho: float, products: int
    ) -> None:
        """Learn from a step between these two points, which took this many products."""
        model.accept(trial, ends[1])
        is_converging = (
            self._reuses_hessian and ends[1].norm <= SAME_HESSIAN_GRADIENT * ends[0].norm
        )
        near = is_converging and self.recent_hessian(ends[1])
        self.hessian_point = self._hessian[0] if self._hessian and near else None
        if self._default:
            self._default.gradients_so_far = self.problem.calls.njev
        decrease = rho * trial.predicted  # unlike a difference of f, this outlasts rounding
        if trial.kind is StepKind.SECANT:
            self.alternation.after_secant(decrease, ends[0].norm, ends[1].norm)
            return
        for kind in self.kinds:
            kind.spent(products)
        if not (self.has_matrix or self._is_pattern_given or trial.kind is StepKind.ESCAPE):
            has_pattern = self.preconditioner.recovers_matrix
            self.alternation.after_newton(decrease, ends[1].norm, rho, products, has_pattern)

    def restart(self) -> None:
        """Try something else after a stall."""
        self.hessian_point = None
        self.preconditioner.restart()
        self.alternation.restart()

    def prepare(self, point: Point, accuracy: Accuracy) -> Model:
        """Do the costly work at a point. The model before becomes invalid."""
        return self._model(point, self.hessian(point), accuracy)

    def hessian(self, point: Point) -> Operator:
        """Return H. A matrix is asked for once, however many models are built on it."""
        problem = self.problem
        if self.hessian_point is not None and not problem.fallback.abandoned:
            point = replace(point, x=self.hessian_point, data=None)
        if self._hessian and self._hessian[0] is point.x and not problem.fallback.abandoned:
            return self._hessian[1]
        self._hessian = None  # free the old one first
        hessian = problem.hessians.at(point)
        if hessian.matrix is not None and not problem.hessians.is_quasi_newton:
            self._hessian = point.x, hessian
        return hessian

    def recent_hessian(self, point: Point) -> Operator | None:
        """Return the last matrix, if it is from so near that a new one would tell no more."""
        if not self._hessian:
            return None
        norm, origin = self.problem.space.norm, self.problem.calls.origin
        near = norm(point.x - self._hessian[0]) <= SAME_HESSIAN_DISTANCE * norm(point.x - origin)
        return self._hessian[1] if near else None

    @property
    def last_matrix(self) -> Any:
        """The last matrix that the user gave, unless it has proved wrong. They may write to it
        again, so it is copied where `max_memory` allows."""
        if not self._hessian or self.problem.fallback.abandoned:
            return None
        hessian = self._hessian[1]
        nbytes = sum(part.nbytes for part in hessian.csr or [hessian.matrix])
        return hessian.matrix.copy() if nbytes <= self._max_memory else hessian.matrix

    def _model(self, point: Point, hessian: Operator, accuracy: Accuracy) -> Model:
        self.has_matrix = hessian.matrix is not None
        if self.alternation.secant_steps_left and self._memory and self._default:
            # Secant steps have been interrupted to seek a pattern, and go on if there is none.
            self._default.seek_pattern(point, hessian)
            if not (self.has_matrix or self._default.recovers_matrix):
                raise PreconditionerChanged
            self.alternation.restart()

        def inverse() -> Operator | None:
            if self._does_without_memory(point):
                return None
            operator = self.preconditioner.at(point, hessian)
            return operator and self._restrict(operator)

        at = ModelInput(point, hessian, inverse, accuracy)
        for kind in self.kinds:
            if model := kind.prepare(at):
                self.name = kind.name
                return model
        raise AssertionError("the last kind of step has declined")

    def _does_without_memory(self, point: Point) -> bool:
        """Whether this solve is unpreconditioned, because L-BFGS is in doubt and is all M has."""
        memory = self._memory
        if not (memory and self.alternation.is_unpreconditioned()):
            return False
        seeks_pattern = self._default and self._default.wants_products(point)
        return not (self.has_matrix or memory.is_given or memory.recovers_matrix or seeks_pattern)

    def operators(self, point: Point, free: Array) -> tuple[Operator | None, Apply | None, float]:
        """Prepare for a measurement of curvature on the free unknowns.

        Return the user's H and an approximate inverse, if there are any, and the memory left.
        """
        self.kinds[-1].release()  # the measurement takes the place of the Lanczos basis
        hessians, hessian, self.hessian_point = self.problem.hessians, None, None
        if not (hessians.is_differenced or hessians.is_quasi_newton):
            with contextlib.suppress(PointFault):  # differences take its place
                if self._is_untried_hessian_wrong(point):
                    self.problem.fallback.abandon("does not match the gradient")
                else:
                    hessian = self._on(free, self.hessian(point))
        inverse = self._inverse(point, free, hessian)
        return hessian, inverse, max(self._max_memory - self.preconditioner.nbytes, 0.0)

    def _is_untried_hessian_wrong(self, point: Point) -> bool:
        """Test H against the gradient, if no Newton step has done so. A verdict may rest on it."""
        if not self.alternation.is_newton_untried():
            return False
        problem = self.problem
        step = TEST_STEP_SHARE * (point.x - problem.calls.origin)
        has_moved = problem.space.count(step != 0) > 0
        return has_moved and problem.fallback.is_wrong(point, step, self.hessian)

    def _inverse(self, point: Point, free: Array, hessian: Operator | None) -> Apply | None:
        hessians, memory = self.problem.hessians, self.preconditioner
        if hessian and hessian.matrix is not None:
            for kind in self.kinds:
                if inverse := kind.inverse(hessian):
                    return inverse
        elif (
            isinstance(memory, LimitedMemory) and memory.stores_pairs and not memory.recovers_matrix
        ):
            memory.move_to(point)
            return lambda v: memory.times(v, 1.0)[0]
        elif hessians.is_differenced:
            hessian = self._on(free, hessians.at(point))
        operator = hessian and memory.for_curvature_test(point, hessian)
        return operator.apply if operator else None

    def _on(self, free: Array, operator: Operator) -> Operator:
        space = self.problem.space
        return restricted(operator, free, space) if space.count(~free) else operator

    def learn(self, s: Array, y: Array, complete: bool) -> None:
        """Take in directions along which the curvature has been measured."""
        memory = self.preconditioner
        if isinstance(memory, LimitedMemory) and memory.stores_pairs and len(s):
            memory.add_conjugate_pairs(s, y, complete)

    def _restrict(self, operator: Operator) -> Operator:
        """Return an operator on the variables that may move, which here is all of them."""
        return operator

    def escape(
        self, point: Point, hessian: Operator, search: Search
    ) -> tuple[Curvature, Model | None]:
        """Look for an eigenvalue of H below -search.tolerance, and a way down along it."""
        found = self._curvature(point, hessian, search)
        if found.direction is None or found.value is None:
            return found, None
        slope = self.problem.space.dot(point.g, found.direction)
        return found, Escape(found.direction, slope, found.value)

    def _curvature(self, point: Point, hessian: Operator, search: Search) -> Curvature:
        def inverse() -> Operator | None:
            # A certificate needs a start that is uniform in the norm used, and so uses no M.
            plain = search.certify or self.problem.hessians.is_quasi_newton
            operator = None if plain else self.preconditioner.for_curvature_test(point, hessian)
            return operator and self._restrict(operator)

        for kind in self.kinds:
            if found := kind.curvature(hessian, inverse, search):
                self.name = self.name if kind is self.kinds[-1] else kind.name
                return found
        raise AssertionError("the last kind of step has declined")

    def release(self) -> None:
        for kind in self.kinds:
            kind.release()
