"""StepcompK: the trial step from a Lanczos basis that is kept while steps are rejected."""

import math
from collections.abc import Callable

import numpy as np

from .._linalg.operators import Operator
from .._preconditioners.lbfgs import LimitedMemory
from .._problem.point import Point
from ..kernels import residual, tridiagonal, vectors
from ..kernels.jit import EPS, Array
from ..kernels.residual import CONTINUE, CURVATURE, DIAG, NORM, OFF, WORK, Criteria, Y
from .lanczos import Lanczos, positive_root
from .model import (
    FEW_PRODUCTS,
    Curvature,
    Model,
    ModelInput,
    PreconditionerChanged,
    Search,
    Setup,
    Stepper,
    Trial,
    curvature_trial,
    newton_trial,
)
from .probe import krylov_curvature
from .ritz import LanczosCurvature


class Krylov(Stepper):
    """Takes any point, since it needs only products."""

    name = "krylov"

    _workspace: tuple[Lanczos, float] | None = None  # and the memory that M had left for it

    def _lanczos(self) -> Lanczos:
        setup, preconditioner = self.setup, self.setup.preconditioner
        memory = max(setup.max_memory - preconditioner.nbytes, 0)
        if not self._workspace or memory != self._workspace[1]:
            self.release()
            self._workspace = (
                Lanczos(setup.problem, memory, keep_dual=preconditioner.stores_pairs),
                memory,
            )
        return self._workspace[0]

    def release(self) -> None:
        self._workspace = None

    def prepare(self, at: ModelInput) -> Model:
        if self.setup.preconditioner.will_allocate(at.point):
            self.release()
        inverse = at.inverse()
        return KrylovModel(self._lanczos(), self.setup, at, inverse)

    def curvature(
        self, hessian: Operator, inverse: Callable[[], Operator | None], search: Search
    ) -> Curvature:
        operator = inverse()
        return krylov_curvature(self._lanczos(), hessian, operator, search)


class KrylovModel:
    def __init__(self, lanczos: Lanczos, setup: Setup, at: ModelInput, inverse: Operator | None):
        self.lanczos, self.preconditioner, self.rules = lanczos, setup.preconditioner, setup.rules
        self.point, self.accuracy = at.point, at.accuracy
        if at.hessian.matrix is not None:
            relative = setup.rules.with_matrix * at.accuracy.relative
            self.accuracy = at.accuracy._replace(relative=relative)
        self.norm = lanczos.start(at.hessian, inverse, at.point.g, at.point.norm)
        self._rows, self._total_shift, self._mu = 0, 0.0, 0.0  # of the last trial

    def dual_norm(self, g: Array) -> float:
        space, inverse = self.lanczos.space, self.lanczos.preconditioner
        norm = space.norm(g)
        if inverse is None or not 0 < norm < math.inf:
            return norm
        unit = g / norm
        square = space.dot(unit, inverse.apply(unit))
        return norm * positive_root(square)

    def norm_ratio(self) -> float:
        lanczos = self.lanczos
        if lanczos.preconditioner is None:
            return 1.0
        return float(lanczos.table[NORM, 0]) / lanczos.space.norm(lanczos.vector(0))

    def trial(self, sigma: float) -> Trial:
        lanczos, c = self.lanczos, self.rules
        table, shift = lanczos.table, math.sqrt(sigma) * self.norm
        relative, euclidean, paper = self.accuracy
        minres = max(relative, euclidean / self.point.norm) * self.norm
        criteria = Criteria(
            norm=self.norm,
            shift=shift,
            mu_min=0.0,
            mu_max=c.kappa_c * shift,
            mu_slack=c.mu_slack and c.mu_slack * shift,
            relative=paper * c.kappa_theta,
            absolute=max(relative, EPS) * self.norm,
            euclidean=euclidean,
            ritz=1 / (math.sqrt(2) * c.theta),
            minres=minres if c.smoothing else -1.0,
        )
        lanczos.set_criteria(criteria)
        p, status, step = lanczos.count, CONTINUE, None
        if p:  # the paper takes the first space that passes; a larger one is as cheap
            first = min(p, lanczos.kept) if c.whole_basis else 1
            p, status = residual.first_accepted(table, lanczos.test, first, p)
        if status == CONTINUE:
            step = self._extend()
            p = lanczos.count
        branch, self._mu, slope, measure = residual.subspace_step(table, lanczos.test, p)
        self._rows, self._total_shift = p, shift + self._mu
        if step is None or branch == CURVATURE:
            step = lanczos.combine(table[Y, :p])
        if branch == CURVATURE:
            return curvature_trial(step, c.theta * c.kappa_c / math.sqrt(sigma), slope, measure)
        return newton_trial(step, measure, slope, shift, self._mu)

    def _extend(self) -> Array | None:
        """Extend the basis until the test passes. Return the step if it was formed on the way."""
        lanczos = self.lanczos
        kept = min(lanczos.kept, lanczos.limit)
        while (steps_before_review := self.preconditioner.steps_before_review()) < kept:
            if lanczos.extend(int(steps_before_review)) != CONTINUE:
                return None
            if self.preconditioner.should_restart(lanczos.count, lanczos.hessian):
                raise PreconditionerChanged
        status = lanczos.extend(kept)
        if status == CONTINUE and lanczos.count == kept < lanczos.limit:
            return self._extend_unstored()
        if status == CONTINUE:
            lanczos.extend(lanczos.limit)
        return None

    def _extend_unstored(self) -> Array | None:
        """Go on past the memory limit, updating s as CG does for as long as μ holds."""
        lanczos = self.lanczos
        table, test, p = lanczos.table, lanczos.test[0], lanczos.count
        mu, sums = test["mu"], []
        for index, value in [(0, -self.norm), (p - 1, test["pivot"])]:  # y, then L⁻ᵀeₚ
            y = np.zeros(p)
            y[index] = value
            shift = test["shift"] + mu
            tridiagonal.thomas_solve(table[DIAG, :p], table[OFF, :p], shift, y, table[WORK])
            sums.append(lanczos.combine(y))
        step, direction = sums
        for j in range(p, lanczos.limit):
            status = lanczos.extend(j + 1)
            if test["mu"] != mu:
                if status == CONTINUE:
                    lanczos.extend(lanczos.limit)
                return None
            factors = 1 / table[NORM, j], test["multiplier"], test["zeta"]
            lanczos.space.each(vectors.accumulate, lanczos.vector(j), *factors, direction, step)
            if status != CONTINUE:
                break
        return step

    def shift_for(self, length: float) -> float:
        diag, off, y, work = (self.lanczos.table[i, : self._rows] for i in (DIAG, OFF, Y, WORK))
        shift = self._total_shift
        total = tridiagonal.shift_for_length(diag, off, self.norm, shift, length, y, work)
        return total - self._mu

    def accept(self, trial: Trial, new: Point) -> None:
        memory, lanczos, old = self.preconditioner, self.lanczos, self.point
        if not (isinstance(memory, LimitedMemory) and memory.preconditions(lanczos.hessian)):
            return
        own_norm = memory.uses_ritz_pairs and lanczos.preconditioner is not None
        if memory.uses_ritz_pairs and lanczos.count > FEW_PRODUCTS:
            memory.add_ritz_pairs(LanczosCurvature(lanczos))
        if memory.engaged or lanczos.count > FEW_PRODUCTS:
            memory.learn((old.x, new.x, old.g, new.g), None if own_norm else trial.length)
