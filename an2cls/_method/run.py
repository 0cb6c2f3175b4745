"""What the loop itself remembers between iterations. Each rule keeps its own memory."""

import math

from .._base.memory import Remembers
from .._base.status import Halt
from .._problem.noise import Noise
from .._problem.point import Point
from .._problem.problem import Problem
from ..kernels.jit import Array


class Run(Remembers):
    remembers = (
        *("first_f", "first_norm", "start_size", "sigma", "nit", "point_nit"),
        *("origin", "first_size", "accuracy", "tried_sigmas", "escaping", "min_curvature"),
        *("verdict", "verdict_tolerances", "gap", "gap_tolerance", "inverse_factor"),
    )

    def __init__(self, point: Point, start_size: float):
        self.point = self.best = point
        self.first_f, self.first_norm = point.f, point.norm
        self.origin = point.x  # x₀
        self.first_size = point.norm  # in the norm of the tolerance
        self.start_size = start_size  # max(1, ‖x₀‖)
        self.sigma = math.nan  # until a model sets it
        self.nit = 0
        self.point_nit = 0  # the iteration that led to `point`
        # The accuracy asked of the current model, and each σ that it has been given. They are
        # enough to build it again.
        self.accuracy: tuple[float, ...] = ()
        self.tried_sigmas: tuple[float, ...] = ()
        self.escaping = False  # whether σ was last used to leave a saddle
        self.min_curvature = math.nan  # at `point`, where second_order=True has found it
        self.verdict = ""  # the inequality, if `point` has passed the convergence test
        self.verdict_tolerances: tuple[float, ...] = ()  # the ftol and xtol of that test
        self.gap = self.gap_tolerance = math.nan  # its estimate of f - f* there, and the bound
        self.inverse_factor: Array | None = None  # S with H⁻¹ = SᵀS there, if it was measured
        self.met = ""  # the test that `point` meets, as last checked

    def retake_gradient(self, problem: Problem) -> None:
        """Replace a gradient from differences that have since been refined."""
        was_best, self.point = self.best is self.point, problem.point(self.point.x, self.point.f)
        self.best = self.point if was_best else self.best

    def move(self, new: Point, noise: Noise) -> bool:
        """Go to a new point, and return whether it is the best so far."""
        self.point, self.point_nit, best = new, self.nit, self.best
        # What was known of the last point does not hold here.
        self.verdict, self.inverse_factor = "", None
        self.gap = self.min_curvature = math.nan
        margin = noise.largest_noise(best.f)
        if new.f < best.f - margin or (
            new.f <= min(best.f + margin, self.first_f) and new.norm < best.norm
        ):
            self.best = new
        return self.best is new


def begin(problem: Problem, x: Array) -> Run:
    """Step 0."""
    f = problem.value(x)
    try:
        point = problem.point(x, f)
    except Halt:  # a limit, which the first check finds again
        point = Point(x, f, x * math.nan, math.nan)
    return Run(point, start_size=max(1.0, problem.space.norm(x)))
