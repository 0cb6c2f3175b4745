"""Stepcomp. A step prepares a model once per accepted point; the model gives a trial per σ.

Throughout, λ = √σ‖g‖ is the shift and μ ≥ -λmin(H) is the extra shift that makes H + μI
semidefinite. With a preconditioner, lengths and ‖g‖ are in the paper's M-norms.
"""

from typing import NamedTuple, Protocol

from .._objective import Point
from ..kernels.jit import Array


class Trial(NamedTuple):
    step: Array
    kind: str  # "newton", "extrapolated", "projected", "curvature" or "escape"
    length: float
    mu: float
    predicted: float  # -(gᵀs + sᵀHs/2)


class Accuracy(NamedTuple):
    """An inexact Newton step may stop at either of these residuals."""

    relative: float  # to ‖g‖
    euclidean: float
    paper: float = 1.0  # or at the paper's own test, with κθ times this


class Model(Protocol):
    norm: float  # ‖g‖

    def dual_norm(self, g: Array) -> float: ...

    def stretch(self) -> float:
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
    among: Array | None = None  # which variables may move, if not all


class Curvature(NamedTuple):
    """A unit direction and its curvature, or a certified λmin alone, or neither."""

    value: float | None
    direction: Array | None


def newton_trial(step: Array, length: float, slope: float, shift: float, mu: float) -> Trial:
    """Describe a step with 2gᵀs + sᵀ(H + (λ + μ)I)s = `slope`; for a Newton step, that is gᵀs."""
    return Trial(step, "newton", length, mu, 0.5 * ((shift + mu) * length * length - slope))


def curvature_trial(u: Array, length: float, slope: float, curvature: float) -> Trial:
    """Describe a step along the unit vector u, with gᵀu = `slope` and uᵀHu = `curvature`."""
    predicted = -length * (slope + 0.5 * length * curvature)
    return Trial(length * u, "curvature", length, -curvature, predicted)


class Escape:
    """The model of SOAN2CLS at a point where g is small: steps of length 1/√σ along u."""

    def __init__(self, u: Array, slope: float, curvature: float):
        self._u, self._slope, self._curvature = (-u if slope > 0 else u), -abs(slope), curvature
        self.norm = 1.0  # so that λ = √σ

    def dual_norm(self, g: Array) -> float:
        return 1.0

    def stretch(self) -> float:
        return 1.0

    def trial(self, sigma: float) -> Trial:
        trial = curvature_trial(self._u, sigma**-0.5, self._slope, self._curvature)
        return trial._replace(kind="escape")

    def shift_for(self, length: float) -> float:
        return 1 / length

    def accept(self, trial: Trial, new: Point) -> None:
        """There is nothing to learn."""
