"""Format 3: the name, type and shape of every entry of a State.

These names are the file format, and do not change when an attribute does. The kernels check no
bounds, so `checked` holds every stored state to this schema before a run can use it. An entry is
absent if its run did not use the part that keeps it.
"""

import re
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import Array

Entries = dict[str, Any]


class ArrayOf(NamedTuple):
    """`kinds` lists the allowed types. In `shape`, "n" is the length of x, and None any length."""

    kinds: tuple[type, ...]
    shape: tuple[int | str | None, ...]


NUMBER, COUNT, FLAG, TEXT = Real, Integral, (bool, np.bool_), str
VECTOR = ArrayOf((np.float64,), ("n",))
NUMBERS = ArrayOf((np.float64,), (None,))
INDICES = ArrayOf((np.int32, np.int64), (None,))
MATRIX = ArrayOf((np.float64,), (None, "n"))

POINT = {"x": VECTOR, "f": NUMBER, "g": VECTOR, "norm": NUMBER}
RUN = {
    # The start: x₀, f and ‖g‖ there, ‖g‖ in the norm of the tolerance, and max(1, ‖x₀‖).
    "origin": VECTOR,
    **dict.fromkeys(["first_f", "first_norm", "first_size", "start_size"], NUMBER),
    # The loop: σ, the iterations, and the one that led to the current point.
    "sigma": NUMBER,
    **dict.fromkeys(["nit", "point_nit"], COUNT),
    # The current model: the accuracy asked of it, each σ tried, and whether it leaves a saddle.
    **dict.fromkeys(["accuracy", "tried_sigmas"], NUMBERS),
    "escaping": FLAG,
    # What is known of the current point: the inequality that it has passed, and the ftol and xtol
    # of that test; the estimate of f - f* and its bound; λmin; and S with H⁻¹ = SᵀS.
    "verdict": TEXT,
    "verdict_tolerances": NUMBERS,
    **dict.fromkeys(["gap", "gap_tolerance", "min_curvature"], NUMBER),
    "inverse_factor": MATRIX,
    # When the convergence test is due, and the sizes of x and g in the run so far.
    **dict.fromkeys(["forecast", "rate"], NUMBER),
    **dict.fromkeys(["earliest", "latest", "failures", "failed_at"], COUNT),
    "largest_x": ArrayOf((np.float32,), ("n",)),
    "gradient_sums": VECTOR,
    # The choice between secant, Krylov and exact steps, and the x of a Hessian that serves again.
    **dict.fromkeys(["secant_steps_left", "newton_work_left", "round_work"], COUNT),
    **dict.fromkeys(["norm_before_round", "least_norm", "round_decrease", "rate_to_beat"], NUMBER),
    "unpreconditioned": FLAG,
    "most_products": COUNT,
    "hessian_point": VECTOR,
    # The limit on a step, the nonmonotone test, and extrapolation.
    "radius": NUMBER,
    "limited_iterations": COUNT,
    "recent": NUMBERS,
    "short_step": VECTOR,
    # The checks of the gradient and of the Hessian.
    **dict.fromkeys(["poor_steps", "most_poor_steps", "not_finite_points"], COUNT),
    **dict.fromkeys(["poor_decrease", "poor_newton_steps"], NUMBER),
    "refutation": TEXT,
    "step_to_test": VECTOR,
    # Least squares: the scale of the columns, the estimate of Σ rᵢ∇²rᵢ, and whether steps use it.
    "column_scale": VECTOR,
    "rescalings": COUNT,
    "second_order_term": ArrayOf((np.float64,), ("n", "n")),
    "uses_second_order_term": FLAG,
    # The signs of no progress: a stall, short steps that fail, and a decrease that may be noise.
    **dict.fromkeys(["idle", "restarts", "steps"], COUNT),
    **dict.fromkeys(["moved", "failed_steps", "most_failed_steps", "sigma_before"], NUMBER),
    "first_failed_step": VECTOR,
    "decrease": NUMBER,
}
OBJECTIVE = {
    "nprod": COUNT,
    # The precision of f and g; the noise in f, g and x; and how often that was measured.
    **dict.fromkeys(["value_eps", "gradient_eps", "in_value", "in_gradient", "in_x"], NUMBER),
    "measured": COUNT,
    # Differences of f: their order, the first |f|, and the last fine gradient's point and stencils.
    "order": COUNT,
    "size": NUMBER,
    "centre": VECTOR,
    **dict.fromkeys(["steps", "bias", "valid_radius"], NUMBERS),
    "last_cost": NUMBER,  # of least squares, at the last point whose Jacobian was differenced
    # The user's Hessian: whether it has passed as symmetric, or was given up, and why.
    **dict.fromkeys(["symmetric", "abandoned"], FLAG),
    "remark": TEXT,
    # A quasi-Newton matrix, the point of its last update, and whether it has had none.
    "matrix": ArrayOf((np.float64,), ("n", "n")),
    **dict.fromkeys(["x", "g"], VECTOR),
    "fresh": FLAG,
}
PRECONDITIONER = {
    "kind": TEXT,
    # The limited-memory BFGS matrix: rows s and y, the upper triangle of SYᵀ, whether that has its
    # last column, the first matrix gamma·diagonal, the scale of its norm, and if Lanczos uses it.
    "pairs": ArrayOf((np.float32, np.float64), (2, None, "n")),
    "gram": ArrayOf((np.float64,), (None, None)),
    **dict.fromkeys(["complete", "engaged"], FLAG),
    "diagonal": VECTOR,
    "is_scaled": FLAG,  # if not, ones take the place of the diagonal
    **dict.fromkeys(["gamma", "factor", "unit"], NUMBER),
    # The search for a sparsity pattern: the entries in a row, the first ‖g‖, whether it is due,
    # and the gradients up to the last accepted step.
    **dict.fromkeys(["row", "first_norm"], NUMBER),
    "due": FLAG,
    "gradients": COUNT,
}
# Preconditioners that are built from a matrix nest in each other, so their entries are known by
# the end of the name. Each `indptr` is that of a sparse matrix or pattern.
BUILT = {
    **dict.fromkeys(["indptr", "indices"], INDICES),
    "data": ArrayOf((np.float64,), (None,)),
    # The choice among them: the one in use, and the costs of each, in Lanczos steps.
    "selected": COUNT,
    **dict.fromkeys(["forecasts", "builds", "steps"], NUMBERS),
    "scale": NUMBER,
    # When to build again: the products before the current solve, the excess cost of each
    # alternative, the predicted slowdown from a stale M, and the products of its first solve.
    **dict.fromkeys(["nprod_before_solve", "slowdown", "fresh"], NUMBER),
    "excess_costs": NUMBERS,
    # A pattern that was found from products: the searches left, and whether it lacks entries.
    "checks": COUNT,
    "outdated": FLAG,
    # Multigrid: the unknowns at a node, their order, the strengths of the couplings, the near-null
    # vectors, and the columns of each prolongator.
    "place": INDICES,
    "modes": ArrayOf((np.float64,), (None, None)),
    **dict.fromkeys(["size", "columns"], COUNT),
    "couplings": NUMBERS,
}
BLOCKS = ArrayOf((np.float64,), (None, None, None))  # the `data` of a prolongator

GROUPS: dict[str, dict[str, Any]] = {
    "point": POINT,  # the current iterate
    "best": POINT,  # the one with the lowest f
    "run": RUN,
    "calls": dict.fromkeys(["nfev", "njev", "nhev"], COUNT),
    "objective": OBJECTIVE,
    "preconditioner": PRECONDITIONER,
}
SCHEMA: dict[str, Any] = {
    "an2cls_state": COUNT,  # the version of the format
    "shape": INDICES,  # of x
    "place": ArrayOf(INDICES.kinds, (2,)),  # the offset of this slice of x, and the whole length
    **{f"{group}.{name}": kind for group, kinds in GROUPS.items() for name, kind in kinds.items()},
}


def expected(name: str) -> Any:
    """Return the type or the ArrayOf that an entry must be, or None if nothing reads it."""
    if name in SCHEMA or not name.startswith("preconditioner."):
        return SCHEMA.get(name)
    return BLOCKS if re.search(r"levels\.\d+\.data$", name) else BUILT.get(name.rpartition(".")[2])


def checked(entries: Entries, source: str) -> Entries:
    """Return the entries with arrays that kernels can take, or raise ValueError."""
    n, result = np.size(entries["point.x"]), dict(entries)
    for name, value in entries.items():
        kind = expected(name)
        if isinstance(kind, ArrayOf) and _matches(value, kind, n):
            result[name] = np.require(value, value.dtype.newbyteorder("="), ["C", "A"])
        elif isinstance(kind, ArrayOf) or not (kind is None or isinstance(value, kind)):
            raise ValueError(f"{source} is damaged: {name} has the wrong type or shape")
    if faults := _inconsistent(result, n):
        raise ValueError(f"{source} is damaged: {faults[0]} does not fit the other entries")
    return result


def _matches(value: Any, kind: ArrayOf, n: int) -> bool:
    if not (isinstance(value, np.ndarray) and value.ndim == len(kind.shape)):
        return False
    lengths = zip(value.shape, kind.shape, strict=True)
    has_shape = all(
        wanted in (None, found) or (wanted, found) == ("n", n) for found, wanted in lengths
    )
    return has_shape and value.dtype.newbyteorder("=") in kind.kinds


def _inconsistent(entries: Entries, n: int) -> list[str]:
    """Return the names of arrays whose lengths or indices disagree with other entries."""
    faults = [] if np.prod(entries["shape"]) == n else ["shape"]
    if "objective.centre" in entries:
        names = [f"objective.{name}" for name in ("steps", "bias", "valid_radius")]
        faults += [name for name in names if np.shape(entries.get(name, ())) != (n,)]
    if "preconditioner.gram" in entries and "preconditioner.pairs" in entries:
        count = entries["preconditioner.pairs"].shape[1]
        if entries["preconditioner.gram"].shape != (count, count):
            faults.append("preconditioner.gram")
    for name in entries:
        is_indptr = name.startswith("preconditioner.") and name.endswith(".indptr")
        if is_indptr and not _is_sparse_matrix(entries, name.removesuffix("indptr"), n):
            faults.append(name)
    return faults


def _is_sparse_matrix(entries: Entries, prefix: str, n: int) -> bool:
    indptr: Array = entries[prefix + "indptr"]
    indices, data = entries.get(prefix + "indices"), entries.get(prefix + "data")
    columns = entries.get(prefix + "columns")  # only a prolongator is not n by n
    if indices is None or (data is not None and len(data) != len(indices)):
        return False
    if not indptr.size or (columns is None and indptr.size != n + 1):
        return False
    is_ordered = indptr[0] == 0 and indptr[-1] == indices.size and (np.diff(indptr) >= 0).all()
    return bool(
        is_ordered and ((indices >= 0) & (indices < (n if columns is None else columns))).all()
    )
