"""Time an2cls, with default options, against SciPy on the four applications in examples/.

python -m asv_benchmarks.applications [NAME ...]
"""

import argparse
import math
import statistics
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import an2cls
from asv_benchmarks.problems import Vector, example

NAMES = ("pde", "regression", "low_rank", "cluster")
OURS = "an2cls"
OTHER_FORM = "an2cls, other form"  # hess for hessp or the reverse; shown, and left out of the mean
NEVER = 10**6
# SciPy's own tests use different norms, or the step. They are off, and `Referee` stops each run.
PEERS: dict[str, dict[str, float]] = {
    "L-BFGS-B": {"gtol": 0, "ftol": 0, "maxfun": NEVER},
    "Newton-CG": {"xtol": 0},
    "trust-ncg": {"gtol": 0},
    "trust-krylov": {"gtol": 0},
    "trust-exact": {"gtol": 0},
    "BFGS": {"gtol": 0},
}
DENSE, DENSE_LIMIT = ("trust-exact", "BFGS"), 2000  # unknowns
CUT_OFF = 5  # times the time of an2cls
CLOSE = 2.5  # a run is repeated if it is within this factor of the best peer's


@dataclass(frozen=True)
class Application:
    problem: Any  # with x0, fun, jac, hessp, optimum, and perhaps hess
    gtol: float
    accuracy: float  # of the value, against the optimum
    form: str = "hessp"  # the second derivative that an2cls gets

    @property
    def other_form(self) -> str:
        return "hess" if self.form == "hessp" else "hessp"


class SharedAllenCahn:
    """The PDE energy, with one product for the value and the gradient, and one matrix a point."""

    def __init__(self, side: int) -> None:
        self.pde = example("pde_energy")
        self.energy = self.pde.AllenCahn(side)
        self.x0, self.hess = self.energy.x0, self.energy.hess
        self.point = self.matrix_point = np.empty(0)

    def move_to(self, x: Vector) -> None:
        if not np.array_equal(x, self.point):
            self.point, self.u = x.copy(), x / self.energy.h
            self.square, self.force = self.u * self.u, self.energy.stiffness @ self.u

    def fun(self, x: Vector) -> float:
        self.move_to(x)
        u, square = self.u, self.square
        total = u @ self.force / 2 - u @ self.energy.load + square @ square / 4 - u @ u / 2
        return float(self.energy.h**2 * total + 1 / 4)

    def jac(self, x: Vector) -> Vector:
        self.move_to(x)
        return self.energy.h * (self.force + self.u * (self.square - 1) - self.energy.load)

    def hessp(self, x: Vector, v: Vector) -> Vector:
        if not np.array_equal(x, self.matrix_point):
            self.matrix_point, self.matrix = x.copy(), self.hess(x)
        return self.matrix @ v

    def optimum(self) -> float:
        """None is published: this is the example's own solve, with multigrid."""
        return float(self.pde.solve_an2cls(self.energy).fun)


def application(name: str, size: int | None = None) -> Application:
    """`size` is the example's argument: grid side, samples, rank or shells."""
    if name == "pde":
        problem = SharedAllenCahn(size or 200)
        return Application(problem, problem.pde.GTOL, 1e-8, "hess")
    module = example(name)
    kind, accuracy = {
        "regression": ("Digits", 1e-8),
        "low_rank": ("Photograph", 1e-7),
        "cluster": ("Cluster", 1e-6),
    }[name]
    build = getattr(module, kind)
    return Application(build(size) if size else build(), module.GTOL, accuracy)


class Stop(Exception):
    """Ends a peer's run."""


class Referee:
    """A peer's view of a problem. It ends the run at the first small gradient, or when late."""

    def __init__(self, problem: Any, gtol: float, deadline: float) -> None:
        self.problem, self.gtol, self.deadline = problem, gtol, deadline
        self.x, self.norm = problem.x0, math.inf  # where the gradient was smallest

    def jac(self, x: Vector) -> Vector:
        gradient = self.problem.jac(x)
        norm = math.sqrt(gradient @ gradient)
        if norm < self.norm:
            self.x, self.norm = x.copy(), norm
        if norm <= self.gtol or perf_counter() > self.deadline:
            raise Stop
        return gradient

    def both(self, x: Vector) -> tuple[float, Vector]:
        return self.problem.fun(x), self.jac(x)

    def watch(self, x: Vector) -> None:
        """As a callback, for a method that rejects its steps and so asks for no gradient."""
        if perf_counter() > self.deadline:
            raise Stop


def solve_ours(app: Application, form: str, limit: float | None = None) -> Any:
    problem = app.problem
    given = {"jac": problem.jac, form: getattr(problem, form)}
    return an2cls.minimize(problem.fun, problem.x0, gtol=app.gtol, max_time=limit, **given)


def solve_peer(app: Application, method: str, limit: float) -> Vector:
    problem = app.problem
    referee = Referee(problem, app.gtol, perf_counter() + limit)
    given: dict[str, Any] = {"fun": problem.fun, "jac": referee.jac, "callback": referee.watch}
    if "BFGS" in method:
        given = {"fun": referee.both, "jac": True}
    elif method == "trust-exact" or (method == "Newton-CG" and app.form == "hess"):
        given["hess"] = problem.hess
    else:
        given["hessp"] = problem.hessp
    options = PEERS[method] | {"maxiter": NEVER}
    with warnings.catch_warnings(action="ignore"), suppress(Stop):
        scipy.optimize.minimize(x0=problem.x0, method=method, options=options, **given)
    return referee.x


@dataclass(frozen=True)
class Outcome:
    seconds: float
    norm: float  # of the gradient
    excess: float  # of the value over the optimum
    verdict: str  # "solved", "cut off", "gave up" or "elsewhere"

    @property
    def cost(self) -> float:
        return self.seconds if self.verdict == "solved" else math.inf


def attempt(app: Application, method: str, optimum: float, limit: float) -> Outcome:
    """One timed solve, judged by its point alone."""
    start = perf_counter()
    if method in PEERS:
        x = solve_peer(app, method, limit)
    else:
        x = solve_ours(app, app.form if method == OURS else app.other_form, limit).x
    seconds = perf_counter() - start
    norm, excess = float(np.linalg.norm(app.problem.jac(x))), app.problem.fun(x) - optimum
    if norm <= app.gtol:
        verdict = "solved" if abs(excess) <= app.accuracy else "elsewhere"
    else:
        verdict = "cut off" if seconds >= limit else "gave up"
    return Outcome(seconds, norm, excess, verdict)


def best_peer(outcomes: dict[str, Outcome]) -> str:
    """The fastest that solved the problem; if none did, the fastest of those cut off."""
    order = {m: (o.cost, o.verdict != "cut off", o.seconds) for m, o in outcomes.items()}
    return min((method for method in outcomes if method in PEERS), key=order.__getitem__)


def ratio(outcomes: dict[str, Outcome]) -> float:
    """Our time over the best peer's. It is an upper bound if that peer did not finish."""
    return outcomes[OURS].cost / outcomes[best_peer(outcomes)].seconds


def race(app: Application, repeats: int = 5) -> dict[str, Outcome]:
    """Each method's best of `repeats` solves, taken in turn on one BLAS thread."""
    problem, optimum = app.problem, app.problem.optimum()
    dense = app.form == "hessp" and problem.x0.size <= DENSE_LIMIT and hasattr(problem, "hess")
    methods = [OURS, *(method for method in PEERS if dense or method not in DENSE)]
    methods += [OTHER_FORM] if hasattr(problem, "hess") else []
    with threadpool_limits(1, user_api="blas"):
        solve_ours(app, app.form)  # compile or load the kernels
        if OTHER_FORM in methods:
            solve_ours(app, app.other_form, 1.0)
        limit = max(1.0, CUT_OFF * attempt(app, OURS, optimum, 60.0).seconds)
        outcomes = {method: attempt(app, method, optimum, limit) for method in methods}
        for _ in range(repeats - 1):
            close = CLOSE * outcomes[best_peer(outcomes)].seconds
            for method, best in outcomes.items():
                if method == OURS or best.cost <= close:
                    again = attempt(app, method, optimum, limit)
                    outcomes[method] = min(best, again, key=lambda outcome: outcome.cost)
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if not set(names) <= set(NAMES):
        parser.error(f"NAME must be one of {', '.join(NAMES)}")
    ratios = []
    for name in names:
        app = application(name)
        print(f"{name}: {app.problem.x0.size:,} unknowns, gtol {app.gtol:g}, {app.form}")
        print(f"  {'':20}{'seconds':>8}{'|gradient|':>12}{'f - optimum':>13}", flush=True)
        outcomes = race(app)
        for method, o in outcomes.items():
            print(f"  {method:20}{o.seconds:8.3f}{o.norm:12.1e}{o.excess:13.1e}  {o.verdict}")
        ratios.append(ratio(outcomes))
        print(f"  an2cls over {best_peer(outcomes)}: {ratios[-1]:.2f}\n")
    mean = statistics.geometric_mean(ratios)
    print(f"Geometric mean of an2cls over the best SciPy method: {mean:.2f} (target 0.67)")
    return 0 if math.isfinite(mean) else 1


if __name__ == "__main__":
    sys.exit(main())
