"""A nonmonotone test, which lets f rise for a few steps in a curved valley."""

from ..._steps.model import ESCAPE
from ..attempt import Attempt
from ..run import Run
from .base import Departure


class NonmonotoneTest(Departure):
    """A step is accepted against the worst of the last `size` values of f."""

    remembers = ("recent",)
    secant = False

    def __init__(self, size: int, gamma_1: float):
        self._size, self._gamma_1 = size, gamma_1
        self.recent: tuple[float, ...] = ()

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        if self.recent and k.trial.kind is not ESCAPE:
            k.merit = (max(self.recent) - k.f) / k.trial.predicted

    def sigma_if_accepted(self, k: Attempt, sigma: float) -> float:
        return k.sigma / self._gamma_1 if k.rho < 0 else sigma  # a rise must not become a cycle

    def observe(self, run: Run, k: Attempt) -> None:
        if not k.rejected:
            before = () if run.escaping else self.recent or (k.old.f,)
            self.recent = (*before, k.f)[-self._size :]

    def forget_steps(self, length: float) -> None:
        self.recent = ()
