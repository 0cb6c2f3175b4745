"""The one place that decides when a run ends, and why."""

import math

import numpy as np

from ._objective import Objective, Point
from ._options import Options
from ._progress import Progress
from ._status import Halt, Status
from ._steps import Model

DOUBT_LIMIT = 25  # poor predictions after which the gradient is put to the test
IDLE_LIMIT = 200
ESCAPE_LIMIT = 40  # fruitless steps away from a saddle


def check(run: Progress, objective: Objective, model: Model | None, options: Options) -> bool:
    """Raise Halt if the run is over, and otherwise return whether it needs a restart.

    A point with a small gradient goes on if its curvature is still to be examined.
    """
    point = run.point
    if not math.isfinite(point.f):
        raise Halt(Status.NOT_FINITE, f"fun returned {_name(point.f)} at x0.")
    if not math.isfinite(point.norm):
        objective.check_limits()  # they may have cut differences short
        raise Halt(Status.NOT_FINITE, f"The gradient (jac) holds {_name(point.norm)} at x0.")
    if point.norm > options.gtol and _runs_away(run, objective):
        raise Halt(Status.UNBOUNDED, f"f fell to {point.f:.3g}.")
    small, blur = point.norm <= options.gtol, objective.uncertainty(point.f, point.norm)
    if options.gtol < blur >= point.norm:
        finding = f"Differences of fun give the gradient only to {blur:.1g}; pass jac if you can."
        raise Halt(Status.STALLED, finding)
    if small and not options.examines:
        raise Halt(Status.CONVERGED)
    if small and model is None:
        return False
    futile = run.rejections + run.idle >= ESCAPE_LIMIT or (run.rejections and not run.moved)
    if small and run.escaping and futile:
        finding = "The Hessian shows negative curvature there, but f does not fall along it."
        if options.second_order:
            raise Halt(Status.NOT_CERTIFIED, finding)
        raise Halt(Status.CONVERGED, note=finding)
    if run.nit >= options.maxiter:
        raise Halt(Status.MAX_ITERATIONS)
    objective.check_time()
    if small:
        return False
    stalled = run.moved == 0 or run.idle >= IDLE_LIMIT or run.sigma > 1e300 or run.rejections > 300
    if stalled and model and options.given_preconditioner and _misses_g(model, objective, point):
        raise Halt(Status.BAD_PRECONDITIONER, "M is singular: it maps the gradient to zero.")
    if objective.order:
        if (stalled or run.doubt >= DOUBT_LIMIT) and objective.refine():
            return True
    elif stalled or run.doubt >= DOUBT_LIMIT:
        run.doubt = -4 * DOUBT_LIMIT
        if slopes := _mismatch(objective, point):
            finding = "Along the gradient, f has slope {:.3g} where jac gives {:.3g}."
            raise Halt(Status.BAD_GRADIENT, finding.format(*slopes))
    if stalled and run.restarts >= options.parameters.restarts:
        raise Halt(Status.STALLED)
    return stalled


def _runs_away(run: Progress, objective: Objective) -> bool:
    point, space, box = run.point, objective.space, objective.box
    if not point.f < -1e20 * max(1.0, abs(run.first_f), run.first_norm * run.reach):
        return False
    if box and not space.count(np.isinf(box.lower) | np.isinf(box.upper)):
        return False
    return point.f < -1e150 or space.norm(point.x) > 1e15 * run.reach


def _name(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)


def _misses_g(model: Model, objective: Objective, point: Point) -> bool:
    v = objective.space.random(np.random.default_rng(0))
    return model.norm / point.norm < 1e-7 * model.dual_norm(v) / objective.space.norm(v)


def _mismatch(objective: Objective, point: Point) -> tuple[float, float] | None:
    """Return the measured and the claimed slope, if two differences agree that they differ."""
    space, g = objective.space, point.g
    size, slopes, noise = space.norm(point.x), [], 0.0
    steps = 1e-6 * max(size, 1.0), 1e-7 * max(size, 1.0)
    if objective.box:  # only variables with room on both sides take part
        below, above = objective.box.room(point.x)
        g = g * (np.minimum(-below, above) > 2 * steps[0])
    if not 0 < (claimed := space.norm(g)) < math.inf:
        return None
    direction = g / claimed
    for h in steps:
        ends = [space.add(point.x, t, direction) for t in (h, -h)]
        behind, ahead = objective.value(ends[1]), objective.value(ends[0])
        slopes.append((ahead - behind) / (2 * h))
        bend = abs(ahead - 2 * point.f + behind) / (h * h)
        noise = max(noise, 1e3 * objective.value_eps * (abs(point.f) / h + bend * (size + h)))
        if not abs(slopes[-1] - claimed) > max(0.25 * claimed, noise):
            return None
    if not abs(slopes[0] - slopes[1]) < 0.01 * abs(slopes[1] - claimed):
        return None
    # Differences mean nothing where the gradient itself swings within their reach.
    swing = space.norm(space.add(objective.gradient(ends[0]), -1.0, point.g))
    return (slopes[1], claimed) if swing < 0.02 * claimed else None
