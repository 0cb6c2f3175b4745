"""What happens at a point where the gradient is small: SOAN2CLS, or a short probe."""

import math

from ._objective import Objective
from ._options import Options
from ._progress import Progress
from ._status import Halt, Status
from ._steps import Model, Search
from ._steps.choice import Steps

PROBE_SHARE = 0.25  # of the products so far
PROBE_LEAST = 3
PROBE_STATIONARY = 1000  # products, from a start that has not been left


def examine(run: Progress, objective: Objective, steps: Steps, options: Options) -> Model:
    """Return the way downhill from a first-order point, or raise Halt if there is none."""
    point, certify = run.point, bool(options.second_order)
    tolerance = min(options.hess_tol, 1e150)
    if math.isnan(tolerance):
        tolerance = math.sqrt(options.gtol)
        if not certify:  # near a manifold of minimisers, λmin is of the order of -‖g‖
            tolerance = min(tolerance, 100 * point.norm / max(1.0, objective.space.norm(point.x)))
    share = max(PROBE_SHARE * objective.nprod, PROBE_LEAST)
    budget = math.inf if certify else share if run.arrival else PROBE_STATIONARY
    try:
        search = Search(tolerance, certify, budget, (options.seed, run.arrival))
        hessian = objective.hessian(point, true=True)
        found, way_down = steps.escape(point, hessian, search)
    except Halt as halt:
        if certify or halt.status != Status.BAD_HESSIAN:
            raise
        raise Halt(
            Status.CONVERGED, note="The Hessian there allows no probe for a saddle."
        ) from None
    if certify and found.value is not None:
        run.min_curvature = found.value
    if way_down is not None:
        return way_down
    if not certify:
        raise Halt(Status.CONVERGED, note="A probe found no saddle; second_order=True makes sure.")
    if found.value is None:
        raise Halt(Status.NOT_CERTIFIED, "Lanczos reached its limit.")
    if not (error := objective.product_error(point, hessian)) <= found.value + tolerance:
        run.min_curvature = math.nan
        raise Halt(Status.NOT_CERTIFIED, f"Differences give the Hessian only to {error:.1g}.")
    among = " among the free variables" if objective.box else ""
    raise Halt(
        Status.CONVERGED,
        note=f"The smallest eigenvalue{among} is certified to be at least -hess_tol.",
    )
