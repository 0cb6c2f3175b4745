"""Brings stored entries to the present format. `schema.py` describes it."""

from collections.abc import Callable

import numpy as np

from .schema import Entries, checked

MARK = "an2cls_state"
NEEDED = ("shape", "point.x", "point.f", "point.g", "point.norm", "run.nit", "calls.nfev")


def _from_1(entries: Entries) -> Entries:
    """The memory of curvature takes over the learnt scaling as its diagonal, in the same norm.

    The scaling's schedule has no successor. The run was at a Newton step, and goes on with one.
    """
    kind = entries.get("preconditioner.kind")
    new: Entries = {"run.secants": 0}
    # x₀ was not kept, so the way that the run has come counts from here.
    new |= {
        "run.origin": entries["point.x"],
        "run.first_size": entries.get("run.first_norm"),
        "run.settled": "",
    }
    learnt: Entries = {}
    if kind == "scaling":
        inverse = entries.get("preconditioner.inverse")
        entries = {key: v for key, v in entries.items() if not key.startswith("preconditioner.")}
        learnt = {"kind": "lbfgs", "engaged": inverse is not None}
        learnt |= {} if inverse is None else {"diagonal": inverse}
    elif kind == "lbfgs" and np.size(entries.get("preconditioner.pairs", ())):
        y = entries["preconditioner.pairs"][1, -1]
        learnt = {"diagonal": np.ones(y.size), "gamma": float(1 / (y @ y)), "engaged": True}
    return entries | new | {f"preconditioner.{key}": value for key, value in learnt.items()}


# Entries of `run` whose names in format 2 were less plain.
RENAMED_IN_3 = {
    "reach": "start_size",
    "arrival": "point_nit",
    "tried": "tried_sigmas",
    "settled": "verdict",
    "peaks": "gradient_sums",
    "lender": "hessian_point",
    "effort": "most_products",
    "secants": "secant_steps_left",
    "mark": "norm_before_round",
    "least": "least_norm",
    "turn": "newton_work_left",
    "plain": "unpreconditioned",
    "trusted": "radius",
    "wary": "limited_iterations",
    "doubt": "poor_steps",
    "misses": "poor_newton_steps",
    "allowed": "most_poor_steps",
    "faults": "not_finite_points",
    "suspect": "step_to_test",
    "fruitless": "failed_steps",
    "patience": "most_failed_steps",
    "span": "first_failed_step",
    "span_sigma": "sigma_before",
    "gain": "decrease",
}
# The same for parts of the names in `preconditioner`.
RENAMED_PARTS_IN_3 = {
    "ladder": "selector",
    "rung": "selected",
    "regrets": "excess_costs",
    "waste": "excess_costs",
    **dict.fromkeys(["since", "nprod", "made"], "nprod_before_solve"),
}
# Nothing reads these now: the evidence that the test for success of format 2 had gathered, and the
# counts of rules that have been removed. Those in `preconditioner` are known by their last part.
GONE_IN_3 = [
    *(f"run.{n}" for n in ("path", "fall", "ahead", "checking", "span_length", "examined")),
    *(f"run.{n}" for n in ("looks", "rejections", "rho", "crawls")),
]
GONE_PARTS_IN_3 = ("surprise", "goal", "wait", "level")


def name_in_3(name: str) -> str:
    """Return the name in format 3 of an entry of format 2."""
    group, _, rest = name.partition(".")
    if group == "preconditioner":
        return ".".join(RENAMED_PARTS_IN_3.get(part, part) for part in name.split("."))
    if group == "run":
        return f"run.{RENAMED_IN_3.get(rest, rest)}"
    return "objective.valid_radius" if name == "objective.reach" else name


def is_gone_in_3(name: str) -> bool:
    """Whether this entry of format 2 has no successor."""
    if name.startswith("preconditioner."):
        return name.rpartition(".")[2] in GONE_PARTS_IN_3
    return name in GONE_IN_3


def _from_2(entries: Entries) -> Entries:
    """The convergence test keeps the sizes of the gradient's entries, and nothing else of the test
    before it. A verdict of that test names no tolerances, so a resumed run is judged afresh."""
    entries = {name_in_3(key): v for key, v in entries.items() if not is_gone_in_3(key)}
    for key, value in list(entries.items()):
        if key.endswith(".excess_costs"):  # a single alternative had a number
            entries[key] = np.array(value, float, ndmin=1)
        elif key.endswith("pattern.nprod_before_solve"):  # all products since then are excess
            entries[key.replace("nprod_before_solve", "excess_costs")] = np.zeros(1)
    if "preconditioner.diagonal" in entries:  # it was always used
        entries["preconditioner.is_scaled"] = True
    if "run.gradient_sums" in entries and "run.origin" in entries:
        with np.errstate(over="ignore"):
            entries["run.largest_x"] = abs(entries["run.origin"]).astype(np.float32)
    return entries


# A change to the entries adds a step here, from the version before.
STEPS: list[Callable[[Entries], Entries]] = [_from_1, _from_2]
VERSION = len(STEPS) + 1


def upgraded(entries: Entries, source: str) -> Entries:
    """Check stored entries, and bring them to the present version."""
    version = entries.get(MARK)
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{source} is not an an2cls state")
    if version > VERSION:
        raise ValueError(
            f"{source} has format version {version}, from a later an2cls than this one, "
            f"which reads up to version {VERSION}; upgrade an2cls"
        )
    if missing := [key for key in NEEDED if key not in entries]:
        raise ValueError(f"{source} is damaged: it has no {missing[0]}")
    try:
        for step in STEPS[version - 1 :]:
            entries = step(entries)
    except (TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"{source} is damaged ({error!r})") from error
    return checked(entries | {MARK: VERSION}, source)
