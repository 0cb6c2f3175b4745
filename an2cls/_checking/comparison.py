"""Judges a claimed derivative by differences with a range of steps."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..kernels.jit import Array
from .user import User

RATIO = 8.0  # between one step and the next
STEPS = 0.5 / RATIO ** np.arange(14)
PASSING = 0.4  # a derivative passes with a relative error of eps to this power
BEYOND_DOUBT = 10  # it fails where differences have settled to within its distance over this,
CLOSEST, SECOND = 100, 5  # unless the two steps that come closest to it are closer by these factors
NEAR_STATIONARY = 0.03  # the error allowed against the slopes on either side


class Finding(NamedTuple):
    ok: bool | None
    detail: str = ""
    error: float = math.nan


class Difference(NamedTuple):
    """An estimate of a derivative from one step."""

    value: Any
    bend: Any  # half of forward minus backward: it shrinks with the step, except at a kink
    rounding: float  # the least error to expect


def norm(v: Any) -> float:
    return float(scipy.linalg.norm(np.ravel(v), check_finite=False))  # safe from overflow


def compare(
    user: User,
    d: Array,
    claim: Any,
    terms: Array,
    difference: Callable[[float], Difference],
    source: str,
) -> Finding:
    """Judge a derivative along d, which is `claim` and is made of the entries of d * terms."""

    def finding(ok: bool, error: float) -> Finding:
        verb = "matches differences of {} to" if ok else "is off from differences of {} by"
        return Finding(ok, f"It {verb.format(source)} {error:.1e} (relative).", float(error))

    size, usual = norm(d * terms), user.eps ** (1 / 3)
    tolerance = user.eps**PASSING * size
    first = int(np.argmin(abs(np.log(STEPS / usual))))
    found: dict[int, Difference] = {}
    gaps = np.full(STEPS.size, math.inf)  # bounds on the distance from the claim
    for k in sorted(range(STEPS.size), key=lambda k: abs(k - first)):
        step = difference(STEPS[k])
        if math.isfinite(gap := norm(step.value - claim) + step.rounding):
            found[k], gaps[k] = step, gap
            if gap < tolerance:
                return finding(True, gap / size)
    # Differences can also settle on a false value: long steps pass over ripples, and short ones
    # are lost in cancellation. Other steps then come closer to the claim.
    closest, second = np.sort(gaps)[:2]
    settled = []
    for k, step in found.items():
        if k - 1 in found and k + 1 in found:
            longer, shorter = found[k - 1], found[k + 1]
            doubt = norm(longer.value - step.value) / RATIO + norm(shorter.value - step.value)
            doubt += norm(shorter.bend - step.bend / RATIO) + step.rounding
            if BEYOND_DOUBT * doubt < gaps[k] < min(CLOSEST * closest, SECOND * second):
                settled.append((doubt, gaps[k] / max(size, norm(step.value))))
    if settled:  # unless every step has jumped a pole at zero, close to an entry of x
        step = difference(usual * np.min(abs(user.x / d), where=user.x != 0, initial=1.0))
        gap = norm(step.value - claim) + step.rounding
        return finding(True, gap / size) if gap < tolerance else finding(False, min(settled)[1])
    if found and size == 0:
        return Finding(True, f"It is zero, and differences of {source} agree.", 0.0)
    # Near a stationary point the slope on either side sets the scale.
    error = min((gaps[k] / (size + norm(step.bend)) for k, step in found.items()), default=1)
    if error < NEAR_STATIONARY:
        return finding(True, error)
    cause = "is noisy or not smooth" if found else "is NaN or infinite"
    return Finding(None, f"Near x0, {source} {cause}; try another point.")


def combine(findings: Iterable[Finding]) -> Finding:
    """One failure decides. A direction that does not suit the scaling may stay undecided."""
    passed = []
    for finding in findings:
        if finding.ok is False:
            return finding
        if finding.ok:
            passed.append(finding)
    return min(passed, key=lambda f: f.error, default=finding)
