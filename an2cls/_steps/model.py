"""What every kind of step offers. A model for each point, and from it a trial for each σ.

Throughout, λ = √σ‖g‖ is the shift and μ ≥ -λmin(H) is the extra shift that makes H + μI
semidefinite. With a preconditioner, lengths and ‖g‖ are in the paper's M-norms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple, Protocol

from .._base.memory import Remembers
from .._linalg.operators import Apply, Operator
from .._preconditioners.base import Preconditioner
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array

FEW_PRODUCTS = 4  # heuristic: a Newton step that takes no more is too cheap to be worth replacing


class StepRules(NamedTuple):
    """The constants of Stepcomp. With the defaults, it is the paper's."""

    kappa_c: float
    kappa_theta: float
    theta: float
    overshoot: float = 1.0  # exact: μ over -λmin
    tries_zero_mu: bool = False  # exact: try μ = 0 before looking for λmin
    mu_slack: float = 0.0  # Krylov: by how much μ may be too large, over λ
    whole_basis: bool = False  # Krylov: after a rejection, use every vector at hand
    with_matrix: float = 1.0  # Krylov: multiplies the relative residual where H is a matrix
    reuses_hessian: bool = False  # whether a matrix may serve again after a tiny step
    secant: bool = False  # whether step="auto" may take secant steps
    smoothing: bool = False  # Krylov: the step of least residual may pass in place of Newton's


class StepKind(Enum):
    """How a trial step was made. The history shows the values."""

    NEWTON = "newton"
    SECANT = "secant"
    SEARCHED = "searched"  # a Newton step, scaled by a line search
    EXTRAPOLATED = "extrapolated"  # a Newton step, lengthened at a singular minimum
    PROJECTED = "projected"  # a Newton step, projected on the bounds
    CURVATURE = "curvature"  # along negative curvature
    ESCAPE = "escape"  # the same, from a point that meets the tolerance


# Python 3.11 takes three times as long to look up a member in its class as to call a function.
NEWTON, SECANT, SEARCHED, EXTRAPOLATED, PROJECTED, CURVATURE, ESCAPE = StepKind


@dataclass(slots=True, eq=False)
class Trial:
    step: Array
    kind: StepKind
    length: float
    mu: float
    predicted: float  # -(gᵀs + sᵀHs/2)


class Accuracy(NamedTuple):
    """An inexact Newton step may stop at either of these residuals."""

    relative: float = 0.0  # to ‖g‖
    euclidean: float = 0.0
    paper: float = 1.0  # or at the paper's own test, with κθ times this


class Model(Protocol):
    norm: float  # ‖g‖

    def dual_norm(self, g: Array) -> float: ...

    def norm_ratio(self) -> float:
        """Return the length of a steepest-descent step of Euclidean length one."""

    def trial(self, sigma: float) -> Trial: ...

    def shift_for(self, length: float) -> float:
        """Return the λ at which the Newton step, after a longer trial, is about this long."""

    def accept(self, trial: Trial, new: Point) -> None:
        """Learn from the last trial, which has led to `new`."""


class Search(NamedTuple):
    """A request to look for an eigenvalue of H below -tolerance."""

    tolerance: float
    certify: bool
    budget: float  # of products
    seed: tuple[int, int]
    gtol: Array | float  # a smaller multiplier does not hold a variable to its bound
    among: Array | None = None  # which variables may move, if not all


class Curvature(NamedTuple):
    """A unit direction and its curvature, or a certified λmin alone, or neither."""

    value: float | None
    direction: Array | None


class Setup(NamedTuple):
    """What every kind of step is built from."""

    problem: Problem
    preconditioner: Preconditioner
    rules: StepRules
    max_memory: float
    asked: str  # the keyword `step`
    preconditioned: bool  # whether the user has asked for an M


class ModelInput(NamedTuple):
    """A point at which a model is wanted, with H and M there."""

    point: Point
    hessian: Operator
    inverse: Callable[[], Operator | None]  # built only for a kind of step that uses it
    accuracy: Accuracy


class PreconditionerChanged(Exception):
    """A solve has been cut short, because the preconditioner has a better choice now."""


class Stepper(Remembers):
    """A kind of step, with the workspace that it keeps from one point to the next."""

    name: str  # as in `result.step`

    def __init__(self, setup: Setup):
        self.setup = setup

    def prepare(self, at: ModelInput) -> Model | None:
        """Do the costly work at a point, or leave it to the next kind. Earlier models go stale."""
        raise NotImplementedError

    def curvature(
        self, hessian: Operator, inverse: Callable[[], Operator | None], search: Search
    ) -> Curvature | None:
        """Look for negative curvature, or leave it to the next kind."""
        return None

    def inverse(self, hessian: Operator) -> Apply | None:
        """Return a positive definite map that is close to H⁻¹, if this kind of step has one."""
        return None

    def spent(self, products: int) -> None:
        """Note what the point just left has cost, by whichever kind of step."""

    def release(self) -> None:
        """Free the workspace."""


def newton_trial(step: Array, length: float, slope: float, shift: float, mu: float) -> Trial:
    """Describe a step with 2gᵀs + sᵀ(H + (λ + μ)I)s = `slope`; for a Newton step, that is gᵀs."""
    return Trial(step, NEWTON, length, mu, 0.5 * ((shift + mu) * length * length - slope))


def curvature_trial(u: Array, length: float, slope: float, curvature: float) -> Trial:
    """Describe a step along the unit vector u, with gᵀu = `slope` and uᵀHu = `curvature`."""
    predicted = -length * (slope + 0.5 * length * curvature)
    return Trial(length * u, CURVATURE, length, -curvature, predicted)


class Escape:
    """The model of SOAN2CLS at a point where g is small: steps of length 1/√σ along u."""

    def __init__(self, u: Array, slope: float, curvature: float):
        self._u, self._slope, self._curvature = (-u if slope > 0 else u), -abs(slope), curvature
        self.norm = 1.0  # so that λ = √σ

    def dual_norm(self, g: Array) -> float:
        return 1.0

    def norm_ratio(self) -> float:
        return 1.0

    def trial(self, sigma: float) -> Trial:
        trial = curvature_trial(self._u, sigma**-0.5, self._slope, self._curvature)
        return replace(trial, kind=ESCAPE)

    def shift_for(self, length: float) -> float:
        return 1 / length

    def accept(self, trial: Trial, new: Point) -> None:
        """There is nothing to learn."""
