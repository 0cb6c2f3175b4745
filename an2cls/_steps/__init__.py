"""Stepcomp. A step prepares a model once per accepted point; the model gives a trial per σ.

Throughout, λ = √σ‖g‖ is the shift and μ ≥ -λmin(H) is the extra shift that makes H + μI
semidefinite. With a preconditioner, lengths and ‖g‖ are in the paper's M-norms.
"""

from typing import NamedTuple, Protocol

from .._objective import Point
from .._operators import Operator
from ..kernels.jit import Array


class Trial(NamedTuple):
    step: Array
    kind: str  # "newton" or "curvature"
    length: float
    mu: float
    predicted: float  # -(gᵀs + sᵀHs/2)


class Accuracy(NamedTuple):
    """An inexact Newton step may stop at either of these residuals."""

    relative: float  # to ‖g‖
    euclidean: float


class Model(Protocol):
    norm: float  # ‖g‖

    def dual_norm(self, g: Array) -> float: ...

    def stretch(self) -> float:
        """Return the length of a steepest-descent step of Euclidean length one."""

    def trial(self, sigma: float) -> Trial: ...

    def shift_for(self, length: float) -> float:
        """Return the λ at which the Newton step, after a longer trial, is about this long."""


class Step(Protocol):
    name: str

    def prepare(self, point: Point, hessian: Operator, accuracy: Accuracy) -> Model:
        """Do the costly work at a point. The model before becomes invalid."""


def newton_trial(step: Array, length: float, slope: float, shift: float, mu: float) -> Trial:
    """Describe a step with sᵀ((H + (λ + μ)I)s + g) = 0 and gᵀs = `slope`."""
    return Trial(step, "newton", length, mu, 0.5 * ((shift + mu) * length * length - slope))


def curvature_trial(u: Array, length: float, slope: float, curvature: float) -> Trial:
    """Describe a step along the unit vector u, with gᵀu = `slope` and uᵀHu = `curvature`."""
    predicted = -length * (slope + 0.5 * length * curvature)
    return Trial(length * u, "curvature", length, -curvature, predicted)
