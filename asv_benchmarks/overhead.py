"""What an iteration costs beyond the user's functions, in Python calls and in time.

python -m asv_benchmarks.overhead
"""

import os
import sys
from collections.abc import Callable
from time import perf_counter
from types import FrameType
from typing import Any

import numpy as np
import scipy.optimize
from scipy.optimize import rosen, rosen_der, rosen_hess_prod
from scipy.special import expit
from threadpoolctl import threadpool_limits

import an2cls
from asv_benchmarks import first_solve
from asv_benchmarks.measure import BLAS_THREADS, Stopwatch, own_time, warm_up
from asv_benchmarks.problems import Chain

PACKAGE = os.path.dirname(an2cls.__file__) + os.sep
INLINED = {"<listcomp>", "<dictcomp>", "<setcomp>"}  # calls only before Python 3.12

# The options, and the iterations between which calls are counted.
KINDS: dict[str, tuple[dict[str, Any], tuple[int, int]]] = {
    "secant": ({}, (10, 50)),
    "newton": ({"hessp": rosen_hess_prod, "step": "krylov"}, (5, 25)),
}
TIMED_ITERATIONS = 60

_RNG = np.random.default_rng(0)
_FEATURES = np.column_stack([np.ones(100), _RNG.normal(size=100)])
_LABELS = (_RNG.random(100) < expit(_FEATURES @ [0.5, 1.5])).astype(float)


def _logistic(w: np.ndarray) -> tuple[float, np.ndarray]:
    z = _FEATURES @ w
    return np.logaddexp(0, z).sum() - _LABELS @ z, _FEATURES.T @ (expit(z) - _LABELS)


TWO_UNKNOWNS: dict[str, tuple[Callable[..., Any], list[float]]] = {
    "rosenbrock": (lambda x: (rosen(x), rosen_der(x)), [-1.2, 1.0]),
    "logistic": (_logistic, [0.0, 0.0]),
}


def python_calls(function: Callable[..., object], *args: Any) -> int:
    """How many of the package's Python functions are entered during `function(*args)`."""
    calls = 0

    def count(frame: FrameType, event: str, _: object) -> None:
        nonlocal calls
        code = frame.f_code
        if event == "call" and code.co_filename.startswith(PACKAGE):
            calls += code.co_name not in INLINED

    before = sys.getprofile()
    sys.setprofile(count)
    try:
        function(*args)
    finally:
        sys.setprofile(before)
    return calls


def _require(kind: str, result: Any, first: int = 0) -> None:
    if {step.kind == "secant" for step in result.history[first:]} != {kind == "secant"}:
        raise RuntimeError(f"The iterations to be measured are not all of the kind {kind!r}")


def calls_per_iteration(kind: str) -> float:
    """On Rosenbrock's function with n = 20. Taking a shorter run from a longer cancels set-up."""
    options, (first, last) = KINDS[kind]

    def solve(maxiter: int, **more: Any) -> Any:
        x0 = np.tile([-1.2, 1.0], 10)
        return an2cls.minimize(rosen, x0, jac=rosen_der, maxiter=maxiter, **options, **more)

    result = solve(last, history=True)  # also compiles or loads the kernels
    _require(kind, result, first)
    if result.nit != last:
        raise RuntimeError(f"The run ended before iteration {last}: {result.message}")
    return (python_calls(solve, last) - python_calls(solve, first)) / (last - first)


def secant_time(n: int, repeats: int, maxcor: int | None = None) -> dict[str, float]:
    """Own time per iteration on `Chain(n)`, ours and L-BFGS-B's: the best of solves taken in turn.

    L-BFGS-B keeps its default of ten pairs.
    """
    chain = Chain(n, stiffness=400 if n > 100 else 4000)  # so that neither finishes early

    def timed(minimize: Callable[..., Any], **options: Any) -> tuple[float, Any]:
        fun = Stopwatch(lambda x: (chain.fun(x), chain.jac(x)))
        start = perf_counter()
        result = minimize(fun, chain.x0, jac=True, **options)
        return (perf_counter() - start - fun.seconds) / result.nit, result

    limits = {"maxiter": TIMED_ITERATIONS, "gtol": 1e-9}
    our_options = limits | {"maxcor": maxcor, "second_order": False}
    if n > 100:  # the default would find the chain's pattern, and go over to Newton steps
        our_options["M"] = "lbfgs"
    peer_options = {"method": "L-BFGS-B", "options": limits | {"ftol": 0}}
    _require("secant", timed(an2cls.minimize, history=True, **our_options)[1])  # loads the kernels
    ours = peer = np.inf
    for turn in range(repeats):
        ours = min(ours, timed(an2cls.minimize, **our_options)[0])
        with threadpool_limits(BLAS_THREADS[turn % len(BLAS_THREADS)], user_api="blas"):
            peer = min(peer, timed(scipy.optimize.minimize, **peer_options)[0])
    return {"own": ours, "peer": peer, "ratio": ours / peer}


def small_solve_time(name: str, repeats: int) -> dict[str, float]:
    """The time of a whole solve through `scipy.optimize.minimize`, ours and L-BFGS-B's.

    Both have their default options, and the time includes the user's function.
    """
    fun, x0 = TWO_UNKNOWNS[name]

    def timed(method: Any) -> float:
        start = perf_counter()
        result = scipy.optimize.minimize(fun, x0, jac=True, method=method)
        seconds = perf_counter() - start
        if not result.success:
            raise RuntimeError(f"{name} was not solved: {result.message}")
        return seconds

    with threadpool_limits(1):
        ours, peer = np.min(
            [(timed(an2cls.minimize), timed("L-BFGS-B")) for _ in range(repeats)], 0
        )
    return {"own": ours, "peer": peer, "ratio": ours / peer}


def main() -> None:
    warm_up()
    rows = {
        "solve of Rosenbrock's function, n = 2": lambda: small_solve_time("rosenbrock", 300),
        "solve of a logistic regression, n = 2": lambda: small_solve_time("logistic", 300),
        "secant iteration, n = 30": lambda: secant_time(30, repeats=30),
        "secant iteration, n = 1e5": lambda: secant_time(10**5, repeats=4, maxcor=10),
        "secant iteration, n = 1e6": lambda: secant_time(10**6, repeats=2, maxcor=10),
        "product, n = 1e3": lambda: own_time(1000, repeats=20, stiffness=400),
        "product, n = 1e6": lambda: own_time(10**6, repeats=2),
    }
    print("| time of a | microseconds | over SciPy's best |\n| --- | --: | --: |")
    for name, measure in rows.items():
        figures = measure()
        print(f"| {name} | {1e6 * figures['own']:.1f} | {figures['ratio']:.2f} |", flush=True)
    line = (
        "\nA process with one solve: {cold:.1f} s on an empty cache, {compiling:.1f} s to fill it,"
        " {warm:.1f} s on a full one; SciPy's, {peer:.1f} s."
    )
    print(line.format(**first_solve.measure()))


if __name__ == "__main__":
    main()
