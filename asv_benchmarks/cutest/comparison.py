"""The six methods that the paper compares AN2CLS with, on this project's steps and kernels.

All accept a step whose decrease is at least 1e-4 of the quadratic model's, and relax from 0.95.

- AN2CE, AN2CK: Newton's step, shifted by √(σ‖g‖) + μ; along negative curvature if μ > 1000√(σ‖g‖).
  Lanczos stops by the test of AN2CLSK, with that shift.
- AR2F, AR2K: the minimiser of the model plus σ‖s‖³/6. Lanczos stops at ‖g + Hs‖ ≤ σ‖s‖².
- TR2E, TR2K: the minimiser of the model in ‖s‖ ≤ Δ. Lanczos stops at ‖g + (H + λI)s‖ ≤ ‖g‖/10.

A rejection takes σ to 10σ, or Δ to Δ/√10. Relaxing halves σ, down to 1e-8, or doubles Δ.

Where the paper is silent, or cannot be followed:

- It gives σ₀ = 1 for AN2C only. AR2 starts from σ₀ = 1 too, and TR2 from Δ₀ = 1.
- Its test for TR2K omits λ. A step on the boundary has ‖g + Hs‖ ≥ λ‖s‖, so that may never pass.
- TR2E solves the secular equation, hard case included, in place of an eigenvalue problem. Both give
  the global minimiser.
- After 20 Lanczos steps, AR2K and TR2K test only each time the space has grown by a tenth.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from an2cls import Parameters
from an2cls._base.status import Halt
from an2cls._linalg.space import Space
from an2cls._method.assembly import step_rules
from an2cls._preconditioners.base import Preconditioner
from an2cls._problem.calls import Functions
from an2cls._problem.point import Point
from an2cls._problem.problem import Problem
from an2cls._steps.choice import StepChoice
from an2cls._steps.factorisations import Factorisations
from an2cls._steps.lanczos import Lanczos
from an2cls._steps.model import Accuracy, Setup, StepKind, Trial

from .rules import GTOL, MAXITER, Counted, Runner
from .subproblems import Secular, Solution, Subspaces

PAPER = Parameters.paper()
MEMORY = 2**30

Model = Callable[[float], Trial | Solution]  # from σ to a step


class AN2C:
    """The shift is √(σ‖g‖) + μ. Both kinds of step are those of AN2CLS at σ/‖g‖."""

    decrease, increase, floor = PAPER.gamma_1, PAPER.gamma_2, PAPER.sigma_min

    def __init__(self, problem: Problem, exact: bool):
        step = "exact" if exact else "krylov"
        parts = problem, Preconditioner(), step_rules(PAPER), MEMORY, step
        self._steps = StepChoice(Setup(*parts, preconditioned=False))

    def prepare(self, point: Point) -> Model:
        model = self._steps.prepare(point, Accuracy())
        return lambda sigma: model.trial(sigma / point.norm)


class AR2:
    """Adaptive regularisation by σ‖s‖³/6."""

    decrease, increase, floor = PAPER.gamma_1, PAPER.gamma_2, PAPER.sigma_min

    def __init__(self, problem: Problem, exact: bool):
        self._problem, self._factorisations = problem, Factorisations(MEMORY, True)
        self._lanczos = None if exact else Lanczos(problem, MEMORY)

    def prepare(self, point: Point) -> Model:
        hessian = self._problem.hessians.at(point)
        if self._lanczos is None:
            built = self._factorisations.build(hessian.matrix)
            assert built is not None
            secular = Secular(built[0], point.g)
            return lambda sigma: secular.solve(*self.radius(sigma))
        spaces = Subspaces(self._lanczos, self._lanczos.start(hessian, None, point.g, point.norm))
        return lambda sigma: spaces.solve(*self.radius(sigma), self.allowed)

    @staticmethod
    def radius(sigma: float) -> tuple[float, float]:
        return 0.0, 2 / sigma

    @staticmethod
    def allowed(norm: float, pull: float) -> float:
        """‖g + Hs‖ ≤ σ‖s‖² = 2λ‖s‖, where ‖g + Hs‖² = (λ‖s‖)² + residual²."""
        return math.sqrt(3) * pull


class TR2(AR2):
    """A trust region of radius 1/σ."""

    decrease, increase, floor = 1 / 2, math.sqrt(10), 1e-100

    @staticmethod
    def radius(sigma: float) -> tuple[float, float]:
        return 1 / sigma, 0.0

    @staticmethod
    def allowed(norm: float, pull: float) -> float:
        return norm / 10


@np.errstate(all="ignore")
def run(family: type[AN2C | AR2], exact: bool, p: Counted) -> np.ndarray:
    """The loop that the three families share: a ratio test adapts σ, from σ₀ = 1."""
    hess, hessp = (p.hess, None) if exact else (None, p.hessp)
    problem = Problem(Functions(p.fun, p.jac, hess, hessp), p.x0.shape, Space(p.n))
    method, point = family(problem, exact), problem.point(p.x0, problem.value(p.x0))
    model, sigma, iterations, curved = None, 1.0, 0, 0
    with suppress(Halt, ArithmeticError):  # a Hessian or a step that is not finite
        while point.norm > GTOL and iterations < MAXITER and sigma < math.inf:
            model = model or method.prepare(point)
            trial = model(sigma)
            iterations += 1
            curved += isinstance(trial, Trial) and trial.kind is StepKind.CURVATURE
            x = point.x + trial.step
            if np.array_equal(x, point.x):  # and every later step would be shorter still
                break
            f = problem.value(x) if np.isfinite(x).all() else math.nan
            rho = (point.f - f) / trial.predicted if trial.predicted > 0 else math.nan
            if PAPER.eta_1 <= rho < math.inf and (new := problem.point(x, f)).norm < math.inf:
                point, model = new, None
                if rho >= PAPER.eta_2:
                    sigma = max(method.decrease * sigma, method.floor)
            else:
                sigma *= method.increase
    p.notes.update(iterations=iterations, **({"curvature_steps": curved} if family is AN2C else {}))
    return point.x


METHODS: dict[str, Runner] = {
    "AN2CE": partial(run, AN2C, True),
    "AR2F": partial(run, AR2, True),
    "TR2E": partial(run, TR2, True),
    "AN2CK": partial(run, AN2C, False),
    "AR2K": partial(run, AR2, False),
    "TR2K": partial(run, TR2, False),
}
