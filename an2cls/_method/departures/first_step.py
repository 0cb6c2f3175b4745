"""σ₀ from a length. The paper's σ₀ = 1/‖g₀‖ makes the first step depend on the scale of f."""

from ..._steps.choice import StepChoice
from ..._steps.model import Model
from ...kernels.jit import TINY
from ..run import Run
from .base import Departure

# Times the usual length. Any factor serves that leaves Newton's step unlimited, and a far larger
# one would take more iterations to undo.
FULL_STEP_FACTOR = 1e4


class FirstStep(Departure):
    """The first step is at most `radius` long, or else `share` times max(1, ‖x₀‖)."""

    def __init__(self, share: float, radius: float):
        self._share, self._radius = share, radius

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        inverse = 1 / ((self._radius or self._share * run.start_size) * model.norm_ratio())
        return max(inverse * inverse, TINY)


class FullFirstStep(Departure):
    """A Hessian matrix is expensive, and a rejected step needs no new one. So σ₀ lets Newton's
    whole step be tried, and `LineSearch` cuts that down if need be."""

    def __init__(self, steps: StepChoice):
        self._steps = steps

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        if run.nit or run.escaping or not self._steps.has_matrix:
            return sigma
        return max(sigma / (FULL_STEP_FACTOR * FULL_STEP_FACTOR), TINY)
