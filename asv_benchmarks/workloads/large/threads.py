"""The default's time on two threads and on one, by the wall clock. The energies use one thread."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import an2cls
from an2cls._linalg import space

from ..problem import Problem

REPEATS = 2


class Timing(NamedTuple):
    seconds: float
    own_seconds: float  # outside the energy and its derivatives
    x: np.ndarray


def solve(p: Problem, threads: int) -> Timing:
    inside = 0.0

    def timed(function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
        def call(x: np.ndarray) -> Any:
            nonlocal inside
            start = perf_counter()
            value = function(x)
            inside += perf_counter() - start
            return value

        return call

    p.reset()
    with threadpool_limits(1), patch.object(space, "_threads", return_value=threads):
        start = perf_counter()
        result = an2cls.minimize(timed(p.fun), p.x0, jac=True, hess=timed(p.hess), gtol=p.gtol)
        seconds = perf_counter() - start
    if not p.is_solution(result.x, *p.evaluate(result.x)):
        raise RuntimeError(f"The run on {threads} threads is unsolved: {result.message}")
    return Timing(seconds, seconds - inside, result.x)


def compare(p: Problem) -> tuple[Timing, Timing, bool]:
    """Return the best runs on one thread and on two, and whether all runs gave the same bits."""
    runs = [solve(p, threads) for _ in range(REPEATS) for threads in (1, 2)]
    one, two = (min(runs[k::2], key=lambda run: run.own_seconds) for k in range(2))
    return one, two, len({run.x.tobytes() for run in runs}) == 1
