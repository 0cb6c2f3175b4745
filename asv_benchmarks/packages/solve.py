"""One call of `scipy.optimize.minimize`, solved by SciPy's method and then by an2cls."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

import an2cls

Minimize = Callable[..., OptimizeResult]

TOLERANCE = 1e-6  # two values of f differ if they are this far apart, relative to the larger
SMALLEST_SCALE = 1e-6  # so that two values that are both zero but for rounding do not differ


class Run(NamedTuple):
    """What one method did. After an exception, f is NaN and the message is the exception's."""

    success: bool
    f: float
    calls: int  # of the function or of its gradient, whichever is more
    message: str
    warned: Mapping[str, str]  # a message for each category of warning


class Solve(NamedTuple):
    method: str
    n: int
    has_gradient: bool
    scipy: Run
    ours: Run

    @property
    def new_warnings(self) -> list[str]:
        """Our warnings of the categories that SciPy's run did not give."""
        warned = self.ours.warned.items()
        return [f"{kind}: {text}" for kind, text in warned if kind not in self.scipy.warned]

    @property
    def higher(self) -> bool:
        return _exceeds(self.ours.f, self.scipy.f)

    @property
    def lower(self) -> bool:
        return _exceeds(self.scipy.f, self.ours.f)

    @property
    def starts_at_minimum(self) -> bool:
        return self.scipy.calls <= 2

    @property
    def worse(self) -> bool:
        return self.higher or self.scipy.success > self.ours.success or bool(self.new_warnings)


def _exceeds(a: float, b: float) -> bool:
    """A value that is not finite counts as higher than any that is."""
    if not (math.isfinite(a) and math.isfinite(b)):
        return math.isfinite(b)
    return a - b > TOLERANCE * max(abs(a), abs(b), SMALLEST_SCALE)


def _run(
    minimize: Minimize, call: Mapping[str, Any]
) -> tuple[Run, OptimizeResult | Exception, list[warnings.WarningMessage]]:
    counts: Counter[str] = Counter()

    def counted(name: str) -> Callable[..., Any]:
        def function(*args: Any) -> Any:
            counts[name] += 1
            return call[name](*args)

        return function

    changes = {name: counted(name) for name in ("fun", "jac") if callable(call.get(name))}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = minimize(**{**call, **changes, "x0": np.array(call["x0"])})
        except Exception as error:
            outcome, success, f, message = error, False, math.nan, repr(error)
        else:
            success, f, message = outcome.success, np.asarray(outcome.fun).item(), outcome.message
    warned = {w.category.__name__: str(w.message) for w in caught}
    calls = max(counts.values(), default=0)
    return Run(bool(success), f, calls, str(message), warned), outcome, caught


def solve_twice(
    minimize: Minimize, call: Mapping[str, Any], record: Callable[[Solve], None]
) -> OptimizeResult:
    """Record both runs. The caller gets our result, warnings and exception.

    Only our run has the callback, since a package may count its calls. Our run comes last, so any
    state that the function keeps is as it would be without SciPy's run.
    """
    theirs, _, _ = _run(minimize, {**call, "callback": None})
    ours, outcome, caught = _run(minimize, {**call, "method": an2cls.minimize})
    has_gradient = callable(call.get("jac")) or call.get("jac") is True
    record(Solve(call.get("method") or "default", np.size(call["x0"]), has_gradient, theirs, ours))
    for w in caught:
        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
