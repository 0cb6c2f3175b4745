"""σ₀ from a length. The paper's σ₀ = 1/‖g₀‖ makes the first step depend on the scale of f."""

from ..._steps.choice import Steps
from ..._steps.model import Model
from ...kernels.jit import TINY
from ..run import Run
from .base import Departure

BOLDER = 1e4  # times the usual length


class FirstStep(Departure):
    """The first step is at most `radius` long, or else `share` times max(1, ‖x₀‖)."""

    def __init__(self, share: float, radius: float):
        self._share, self._radius = share, radius

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        inverse = 1 / ((self._radius or self._share * run.reach) * model.stretch())
        return max(inverse * inverse, TINY)


class FullFirstStep(Departure):
    """A Hessian matrix is dear, and a rejected step needs no new one. So σ₀ lets Newton's whole
    step be tried, and `LineSearch` cuts that down if need be."""

    def __init__(self, steps: Steps):
        self._steps = steps

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        bold = self._steps.has_matrix and not run.nit and not run.escaping
        return max(sigma / (BOLDER * BOLDER), TINY) if bold else sigma
