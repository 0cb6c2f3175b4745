"""Why a run ended, and what the user can do about it."""

from enum import IntEnum


class Status(IntEnum):
    """The reason why a run ended, as given by ``result.status``. Each member is also an integer.

    Only CONVERGED is a success. ``result.message`` gives the details and says what to try, and the
    manual describes every status in docs/statuses.md.
    """

    __module__ = "an2cls"  # pickles name the public place, so that this file may move

    CONVERGED = 0
    MAX_ITERATIONS = 1
    STALLED = 2
    NOT_FINITE = 3
    UNBOUNDED = 4
    BAD_GRADIENT = 5
    BAD_HESSIAN = 6
    BAD_PRECONDITIONER = 7
    MAX_EVALUATIONS = 8
    MAX_TIME = 9
    NOT_CERTIFIED = 10
    UNFINISHED = 11
    CALLBACK = 99


_MESSAGES = {
    Status.CONVERGED: "Converged:",
    Status.MAX_ITERATIONS: (
        "The iteration limit was reached. Raise maxiter, or give a preconditioner. If f has "
        "stopped falling, try check_derivatives."
    ),
    Status.STALLED: (
        "No further progress is possible, and the tolerance is not met. Set a looser ftol or "
        "gtol, or check that the function is smooth and computed accurately."
    ),
    Status.NOT_FINITE: "Start from a point where the function and its derivatives are finite.",
    Status.UNBOUNDED: "The function seems to be unbounded below. Check its sign.",
    Status.BAD_GRADIENT: "The gradient does not match the changes in fun. Check jac.",
    Status.BAD_HESSIAN: "The Hessian must be finite and symmetric, with both triangles given.",
    Status.BAD_PRECONDITIONER: (
        "The preconditioner M must be finite, symmetric and positive definite."
    ),
    Status.MAX_EVALUATIONS: "The limit on calls of fun was reached. Raise maxfev.",
    Status.MAX_TIME: "The time limit was reached. Raise max_time.",
    Status.NOT_CERTIFIED: (
        "The tolerance is met, but the point is not certified: it may be a saddle and not a "
        "minimum. Raise hess_tol or max_memory, or give an exact Hessian."
    ),
    Status.UNFINISHED: "The run has not ended. To continue it, pass resume=result.state.",
    Status.CALLBACK: "The callback raised StopIteration, or returned True.",
}


class Halt(Exception):
    """Ends a run from any depth. The outer loop turns it into a status."""

    def __init__(self, status: Status, finding: str = "", note: str = ""):
        parts = [finding, _MESSAGES[status]]
        if status == Status.CONVERGED:  # its finding is the test that was met
            parts.reverse()
        super().__init__(" ".join([*parts, note]).strip())
        self.status = status


class PointFault(Halt):
    """One that may concern this point alone."""
