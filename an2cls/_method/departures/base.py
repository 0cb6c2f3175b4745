"""The places at which a departure may act, in the order of an iteration.

A departure overrides the ones that it needs, and gets one line in `assembly.py`. The step
numbers are the paper's, and `k` is the `Attempt` of the current iteration.
"""

from typing import ClassVar

from ..._base.memory import Remembers
from ..._steps.model import Accuracy, Model, Trial
from ..attempt import Attempt
from ..run import Run

PLACES = (
    *("accuracy", "shrink_factor", "amend", "revise", "adjust_tests"),
    *("sigma_if_accepted", "sigma_if_rejected", "observe"),
)


class Departure(Remembers):
    secant = True  # whether it acts on secant steps too
    places: ClassVar[tuple[str, ...]] = ()  # the methods that it overrides; no other is called

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.places = tuple(p for p in PLACES if getattr(cls, p) is not getattr(Departure, p))

    def first_sigma(self, run: Run, model: Model, sigma: float) -> float:
        """Step 0: return σ₀ in place of `sigma`. A departure may also take a scale from it."""
        return sigma

    def switch_phase(self, run: Run) -> None:
        """Note that the run has reached a saddle, or has left one."""

    def accuracy(self, run: Run, asked: Accuracy) -> Accuracy:
        """Step 2: say how well to solve for a Newton step."""
        return asked

    def shrink_factor(self, run: Run, trial: Trial) -> float:
        """Step 2: return the factor by which a step must shrink before it is worth trying, or 1."""
        return 1.0

    def amend(self, trial: Trial) -> Trial:
        """Step 2: return the step to try."""
        return trial

    def revise(self, run: Run, first: Attempt) -> Attempt:
        """Step 3: return the attempt to judge, now that f is known at the first one."""
        return first

    def adjust_tests(self, run: Run, k: Attempt) -> None:
        """Steps 3 to 5: change what the paper's tests will read. f is finite at the trial."""

    def sigma_if_accepted(self, k: Attempt, sigma: float) -> float:
        """Step 7, after an accepted step: return the next σ in place of `sigma`."""
        return sigma

    def sigma_if_rejected(self, k: Attempt, sigma: float) -> float:
        """Step 7, after a rejected step: return the next σ in place of `sigma`."""
        return sigma

    def observe(self, run: Run, k: Attempt) -> None:
        """Remember what the iteration has shown."""

    def forget_steps(self, length: float) -> None:
        """Drop what is known of earlier steps, since the norm has changed or steps of another
        kind have come between. `length` is that of the last step, or infinite."""
