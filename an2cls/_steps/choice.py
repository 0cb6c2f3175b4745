"""Chooses the kind of step at each point."""

from .._linalg.operators import Operator
from .._preconditioners.lbfgs import LimitedMemory
from .._problem.point import Point
from .exact import Exact
from .krylov import Krylov
from .model import Accuracy, Curvature, Escape, Model, Search, Setup, Site, Stepper, Trial
from .pace import Pace
from .secant import SecantModel

# For each value of the keyword `step`, the kinds that are asked in turn. The last never declines.
KINDS: dict[str, tuple[type[Stepper], ...]] = {
    "auto": (Exact, Krylov),
    "krylov": (Krylov,),
    "exact": (Exact, Krylov),  # Krylov only probes, where the true Hessian has no entries
}


class Steps:
    def __init__(self, setup: Setup):
        self.problem, self.preconditioner = setup.problem, setup.preconditioner
        self.kinds = [kind(setup) for kind in KINDS[setup.asked]]
        self.name = "krylov" if setup.asked == "auto" else setup.asked  # the last choice
        memory = setup.preconditioner
        alternates = setup.asked == "auto" and setup.rules.secant and memory.learns
        self._memory = memory if alternates and isinstance(memory, LimitedMemory) else None
        self.pace = Pace(setup.problem, alternates)
        self.alternates = alternates  # whether there can be secant steps
        self._matrix_free = True  # whether the last Hessian was

    def secant(self, point: Point) -> Model | None:
        """Return the model of a secant step, if it is their turn."""
        if not (self.pace.secants and self._memory):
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
        if trial.kind == "secant":
            self.pace.after_secant(ends[0].norm, ends[1].norm)
            return
        for kind in self.kinds:
            kind.spent(products)
        if self._matrix_free and trial.kind != "escape":
            self.pace.after_newton(products, rho, ends[1].norm)

    def restart(self) -> None:
        """Try something else after a stall."""
        self.preconditioner.restart()
        self.pace.give_up(plain=False)

    def prepare(self, point: Point, accuracy: Accuracy) -> Model:
        """Do the costly work at a point. The model before becomes invalid."""
        return self._model(point, self.problem.hessians.at(point), accuracy)

    def _model(self, point: Point, hessian: Operator, accuracy: Accuracy) -> Model:
        self._matrix_free = hessian.matrix is None
        plain = self.pace.is_plain() and self._memory and not self._memory.is_given
        inverse = None if plain else self.preconditioner.at(point, hessian)
        site = Site(point, hessian, inverse and self._restrict(inverse), accuracy)
        for kind in self.kinds:
            if model := kind.prepare(site):
                self.name = kind.name
                return model
        raise AssertionError("the last kind of step has declined")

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
            plain = search.certify or self.problem.hessians.learnt
            operator = None if plain else self.preconditioner.for_probe(point, hessian)
            return operator and self._restrict(operator)

        for kind in self.kinds:
            if found := kind.curvature(hessian, inverse, search):
                self.name = self.name if kind is self.kinds[-1] else kind.name
                return found
        raise AssertionError("the last kind of step has declined")

    def release(self) -> None:
        for kind in self.kinds:
            kind.release()
