"""Chooses the kind of step for each Hessian."""

from functools import cached_property

from .._objective import Objective, Point
from .._operators import Operator
from .._options import Options
from .._preconditioners import Preconditioner
from . import Accuracy, Curvature, Escape, Model, Search
from .exact import ExactModel, exact_curvature
from .factorisations import Factorisations
from .krylov import KrylovModel
from .lanczos import Lanczos
from .probe import krylov_curvature


class Steps:
    def __init__(self, objective: Objective, preconditioner: Preconditioner, options: Options):
        self.preconditioner, self._objective, self._options = preconditioner, objective, options
        self._forced = options.step == "exact"
        # Whoever gives a preconditioner expects it to be used as one.
        self._may_factor = self._forced or (options.step == "auto" and not options.preconditioned)
        self.factorisations = Factorisations(options.max_memory, self._forced)
        self.name = "exact" if self._forced else "krylov"  # the last choice

    @cached_property
    def _lanczos(self) -> Lanczos:
        reserved = self.preconditioner.nbytes
        wants_dual = self.preconditioner.learns
        return Lanczos(self._objective, max(self._options.max_memory - reserved, 0), wants_dual)

    def release(self) -> None:
        """Free the basis and the factors."""
        vars(self).pop("_lanczos", None)
        self.factorisations = Factorisations(self._options.max_memory, self._forced)

    def prepare(self, point: Point, hessian: Operator, accuracy: Accuracy) -> Model:
        """Do the costly work at a point. The model before becomes invalid."""
        constants = self._options.parameters
        inverse = self.preconditioner.at(point, hessian)
        inverse = inverse and self._restrict(inverse)
        if self._forced and hessian.matrix is None:
            raise ValueError("step='exact' needs hess to give an array or a sparse matrix")
        if self._may_factor and hessian.matrix is not None:
            if inverse is not None and inverse.matrix is None:
                raise ValueError("step='exact' needs M to be an array or a sparse matrix")
            if built := self.factorisations.build(hessian.matrix, inverse and inverse.matrix):
                self.name, (pencil, reduce, expand) = "exact", built
                return ExactModel(pencil, point.g, reduce, expand, self._objective.space, constants)
        self.name = "krylov"
        norm = self._lanczos.start(hessian, inverse, point.g, point.norm)
        return KrylovModel(self._lanczos, self.preconditioner, point, constants, accuracy, norm)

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
        slope = self._objective.space.dot(point.g, found.direction)
        return found, Escape(found.direction, slope, found.value)

    def _curvature(self, point: Point, hessian: Operator, search: Search) -> Curvature:
        factorises = self._may_factor and hessian.matrix is not None
        if factorises and (built := self.factorisations.build(hessian.matrix)):
            self.name = "exact"
            return exact_curvature(built[0], search.tolerance, search.certify)
        # A certificate needs a start that is uniform in the norm used, and so uses no M.
        plain = search.certify or self._objective.quasi_newton
        inverse = None if plain else self.preconditioner.for_probe(point, hessian)
        return krylov_curvature(self._lanczos, hessian, inverse and self._restrict(inverse), search)
