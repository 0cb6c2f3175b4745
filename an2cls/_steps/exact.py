"""StepcompExact: the trial step from a Cholesky factorisation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.status import Halt, Status
from .._linalg.operators import Apply, Operator
from .._linalg.space import Space
from .._problem.point import Point
from ..kernels.jit import TINY, Array
from .factorisations import Factorisations
from .model import (
    Curvature,
    Model,
    ModelInput,
    Search,
    Setup,
    Stepper,
    StepRules,
    Trial,
    curvature_trial,
    newton_trial,
)
from .pencils import Map, Pencil

# Shifts of a unit diagonal, until there is a factor. With a smaller first one, the null space of a
# singular matrix would swamp the inverse with rounding errors.
INVERSE_SHIFTS = 1e-8, 1e-4, 1.0


class Exact(Stepper):
    """Takes the points whose Hessian is a matrix with an affordable factor."""

    name = "exact"
    remembers = ("most_products",)

    def __init__(self, setup: Setup):
        super().__init__(setup)
        self._forced = setup.asked == self.name
        # Whoever gives a preconditioner expects it to be used as one.
        self._wanted = self._forced or not setup.preconditioned
        self.most_products = 0  # the most products that one point has taken
        self.release()

    def release(self) -> None:
        self._factorisations = Factorisations(self.setup.max_memory, self._forced)

    def spent(self, products: int) -> None:
        self.most_products = max(self.most_products, products)

    def prepare(self, at: ModelInput) -> Model | None:
        matrix = self._entries(at.hessian)
        if matrix is None and self._forced:
            raise ValueError("step='exact' needs hess to give an array or a sparse matrix")
        if matrix is None:
            return None
        inverse = at.inverse() if self.setup.preconditioned else None
        if inverse is not None and inverse.matrix is None:
            raise ValueError("step='exact' needs M to be an array or a sparse matrix")
        if not (
            built := self._factorisations.build(
                matrix, inverse and inverse.matrix, self.most_products
            )
        ):
            return None
        pencil, reduce, expand = built
        space, rules = self.setup.problem.space, self.setup.rules
        return ExactModel(pencil, at.point.g, reduce, expand, space, rules)

    def curvature(
        self, hessian: Operator, inverse: Callable[[], Operator | None], search: Search
    ) -> Curvature | None:
        matrix = self._entries(hessian)
        built = (
            None
            if matrix is None
            else self._factorisations.build(matrix, most_products=self.most_products)
        )
        return built and exact_curvature(built[0], search.tolerance, search.certify)

    def inverse(self, hessian: Operator) -> Apply | None:
        """Factorise H with a unit diagonal, so that the least shift does not depend on units."""
        if (matrix := self._entries(hessian)) is None:
            return None
        diagonal = abs(matrix.diagonal())
        jacobi = sp.diags_array(1 / np.where(diagonal > TINY, diagonal, 1.0), format="csr")
        if not (built := self._factorisations.build(matrix, jacobi, self.most_products)):
            return None
        pencil, reduce, expand = built
        if not any(map(pencil.factor, INVERSE_SHIFTS)):
            return jacobi.dot
        return lambda v: expand(pencil.solve(reduce(v)))

    def _entries(self, hessian: Operator) -> Any:
        return hessian.matrix if self._wanted else None


class ExactModel:
    """Works in the pencil's coordinates t, where s = `expand`(t) and g becomes `reduce`(g)."""

    def __init__(
        self, pencil: Pencil, g: Array, reduce: Map, expand: Map, space: Space, c: StepRules
    ):
        self._pencil, self._reduce, self._expand = pencil, reduce, expand
        self._space, self._constants = space, c
        self._g = pencil.metric(reduce(g))
        self._descent, self.norm = reduce(g), self.dual_norm(g)
        self._mu: float | None = None  # until the inertia of H is known
        self._u: Array | None = None

    def _length(self, t: Array) -> float:
        norm = self._space.norm(t)
        weighted = self._pencil.metric(t)
        if weighted is t or not 0 < norm < math.inf:
            return norm
        return norm * math.sqrt(max(self._space.dot(t / norm, weighted / norm), 0.0))

    def dual_norm(self, g: Array) -> float:
        return self._length(self._reduce(g))

    def norm_ratio(self) -> float:
        return self.norm / self._space.norm(self._expand(self._descent))

    def trial(self, sigma: float) -> Trial:
        pencil, c = self._pencil, self._constants
        shift = math.sqrt(sigma) * self.norm
        if self._mu is None:
            # Assumption 0 asks only that sᵀHs ≥ 0, so one factorisation can settle a point.
            tried = shift if c.tries_zero_mu else 0.0
            tolerance = (c.overshoot - 1) / 3  # relative: an error in μ adds to its overshoot
            if not pencil.factor(tried):
                self._find_mu(-tried, tolerance)
            elif not tried:
                self._mu = 0.0
            else:
                trial = self._newton(shift, 0.0)
                if trial.predicted >= shift * trial.length * trial.length:
                    return trial
                self._find_mu(0.0, tolerance)
        assert self._mu is not None
        if self._mu > c.kappa_c * shift and self._mu > pencil.rounding():
            if self._u is None:
                self._find_mu(0.0, 0.0)
            assert self._u is not None
            slope = self._space.dot(self._g, self._u)
            u = self._expand(-self._u if slope > 0 else self._u)
            return curvature_trial(u, c.kappa_c / math.sqrt(sigma), -abs(slope), -self._mu)
        mu = least = c.overshoot * self._mu
        while not pencil.factor(shift + mu):  # λ is lost in the rounding of H + μI
            mu += max(mu - least, pencil.rounding() / 64)
            if not mu + shift < math.inf:
                raise Halt(Status.STALLED)
        return self._newton(shift, mu)

    def _find_mu(self, above: float, tolerance: float) -> None:
        lowest, self._u = self._pencil.lowest(above, tolerance)
        self._mu = max(0.0, -lowest)

    def _newton(self, shift: float, mu: float) -> Trial:
        t = self._pencil.solve(-self._g)
        length = self._length(t)
        self._last = t, length, shift
        return newton_trial(self._expand(t), length, self._space.dot(self._g, t), shift, mu)

    def shift_for(self, length: float) -> float:
        """Take one step of Newton's method on 1/‖s(λ)‖, with the factor at hand."""
        t, before, shift = self._last
        v = self._pencil.metric(t / before)
        weight = self._space.dot(v, self._pencil.solve(v))
        return shift + (before / length - 1) / weight if weight > 0 else shift

    def accept(self, trial: Trial, new: Point) -> None:
        """There is nothing to learn."""


def exact_curvature(pencil: Pencil, tolerance: float, certify: bool) -> Curvature:
    """Settle whether λmin ≥ -tolerance, for a pencil with B = I."""
    tolerance = max(tolerance, pencil.rounding())
    definite = pencil.factor(tolerance)
    if definite and not certify:
        return Curvature(None, None)
    value, u = pencil.lowest(math.inf if definite else -tolerance, 0.0)
    return Curvature(max(value, -tolerance), None) if definite else Curvature(value, u)
