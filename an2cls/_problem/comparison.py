"""Compares a claimed derivative with finite differences over a range of steps.

Every test of a derivative decides by this comparison: `check_derivatives`, the adapters, and the
tests of the gradient and the Hessian during a run. They differ in the points and directions that
they try, and in their steps and tolerances.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..kernels.jit import Array

# The uncertainty of a difference is only an estimate, so an error must be an order above it.
MIN_ERROR_TO_UNCERTAINTY = 10
# Differences can converge to a false value, since long steps pass over oscillations and short ones
# are lost in cancellation. Other steps then come closer to the claim. One step may do so by chance,
# so it must be much closer to count, and two need less. The factors are empirical margins.
MAX_ERROR_TO_LEAST, MAX_ERROR_TO_SECOND_LEAST = 100, 5


class Difference(NamedTuple):
    """An estimate of a derivative from one step."""

    value: Any
    asymmetry: Any  # Half of forward minus backward. It shrinks with the step, except at a kink.
    rounding: Any  # The rounding error to expect in `value`.


def central_difference(ahead: Any, here: Any, behind: Any, h: float, rounding: Any) -> Difference:
    """Return the difference of values at x + h d, x and x - h d, which have this rounding error."""
    asymmetry = (ahead + behind - 2 * here) / (2 * h)
    return Difference((ahead - behind) / (2 * h), asymmetry, rounding / h)


def norm(v: Any) -> float:
    """Return the 2-norm, without overflow."""
    return float(scipy.linalg.norm(np.ravel(v), check_finite=False))


class Comparison:
    """Tries the steps, outwards from `first_step`, until the claim is within the tolerance.

    The steps are a decreasing geometric sequence.
    The `measure` of an error is a norm to judge a vector as a whole, or `abs` to judge each entry.
    Every branch depends only on what it returns, so MPI ranks decide alike under `Space.norm`.
    """

    def __init__(
        self,
        difference: Callable[[float], Difference],
        claim: Any,
        tolerance: Any,
        steps: Array,
        first_step: float,
        measure: Callable[[Any], Any] = norm,
    ):
        self._measure, self._ratio = measure, steps[0] / steps[1]
        # Both are keyed by the index in `steps`, and hold the steps that gave anything finite.
        self.differences: dict[int, Difference] = {}
        self.errors: dict[int, Any] = {}  # These bound the distance from the claim.
        self.least_error: Any = np.inf
        self.matches: Any = np.False_
        first = int(np.argmin(abs(np.log(steps / first_step))))
        for k in sorted(range(steps.size), key=lambda k: abs(k - first)):
            estimate = difference(steps[k])
            with np.errstate(all="ignore"):
                error = measure(estimate.value - claim) + estimate.rounding
            if np.isfinite(error).any():
                self.differences[k], self.errors[k] = estimate, np.fmin(error, np.inf)
                self.least_error = np.minimum(self.least_error, self.errors[k])
                self.matches = self.least_error < tolerance
                if self.matches.all():
                    break

    def refutations(self) -> Iterator[tuple[int, Any, Any]]:
        """Yield each step at which the differences have converged to another value than the claim.

        Each item is the index of the step, its uncertainty, and a mask of the entries it refutes.
        """
        inner = [k for k in self.errors if k - 1 in self.errors and k + 1 in self.errors]
        if self.matches.all() or not inner:
            return
        least, second_least = np.sort(list(self.errors.values()), axis=0)[:2]
        limit = np.minimum(MAX_ERROR_TO_LEAST * least, MAX_ERROR_TO_SECOND_LEAST * second_least)
        for k in inner:
            error, uncertainty = self.errors[k], self._uncertainty(k)
            is_significant = error > MIN_ERROR_TO_UNCERTAINTY * uncertainty
            refuted = is_significant & (error < limit) & ~self.matches
            if refuted.any():
                yield k, uncertainty, refuted

    @np.errstate(all="ignore")
    def proven_error(self) -> Any:
        """Return the error of each entry that is refuted, and zero for the others."""
        proven = np.zeros_like(self.least_error)
        for k, _, refuted in self.refutations():
            proven = np.maximum(proven, np.where(refuted, self.errors[k], 0.0))
        return proven

    def _uncertainty(self, k: int) -> Any:
        longer, this, shorter = (self.differences[i] for i in (k - 1, k, k + 1))
        truncation = self._measure(longer.value - this.value) / self._ratio
        noise = self._measure(shorter.value - this.value)
        kink = self._measure(shorter.asymmetry - this.asymmetry / self._ratio)
        return truncation + noise + kink + this.rounding
