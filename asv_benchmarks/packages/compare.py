"""Run a package's fits with SciPy alone, and then with the switch."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from .fits import Fits
from .solve import Solve
from .switch import switched


class Fit(NamedTuple):
    """A complaint is the exception or the ConvergenceWarning of a fit, and is empty without one."""

    name: str
    scipy_complaint: str
    our_complaint: str
    solves: list[Solve]


def _complaint(fit: Callable[[], object]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit()
        except Exception as error:
            return f"raises {type(error).__name__}: {error}"
    # Each package has its own class of this name.
    messages = (w.message for w in caught if w.category.__name__ == "ConvergenceWarning")
    return next((f"ConvergenceWarning: {message}" for message in messages), "")


def compare(fits: Callable[[], Fits]) -> list[Fit]:
    """`fits` is called once for each pass, so that the two passes share no model."""
    results, solves = [], []
    with warnings.catch_warnings(action="ignore"):  # those given while the models are built
        alone = [_complaint(fit) for _, fit in fits()]
        with switched(solves.append):
            for (name, fit), theirs in zip(fits(), alone, strict=True):
                solves.clear()
                ours = _complaint(fit)
                results.append(Fit(name, theirs, ours, solves.copy()))
    return results
