"""SciPy's `fmin_*` functions, which have no `method`, written as calls of `minimize`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from an2cls import Status

METHODS = {
    "fmin_l_bfgs_b": "L-BFGS-B",
    "fmin_bfgs": "BFGS",
    "fmin_cg": "CG",
    "fmin_ncg": "Newton-CG",
}

# The names in `minimize` of the arguments of `fmin_*`. Every other argument is an option.
ARGUMENTS = {
    "f": "fun",
    "func": "fun",
    "fprime": "jac",
    "fhess": "hess",
    "fhess_p": "hessp",
    **{name: name for name in ("x0", "args", "bounds", "callback")},
}
OPTIONS = {
    "epsilon": "eps",
    "retall": "return_all",
    "m": "maxcor",
    "pgtol": "gtol",
    "avextol": "xtol",
}


def as_minimize(name: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The call of `minimize`, with only the options that the package passed."""
    given = {key: value for key, value in arguments.items() if value is not None}
    given.pop("full_output", None)
    call = {new: given.pop(old) for old, new in ARGUMENTS.items() if old in given}
    if name == "fmin_l_bfgs_b":
        call["jac"] = None if given.pop("approx_grad", False) else call.get("jac", True)
        if "factr" in given:
            given["ftol"] = given.pop("factr") * np.finfo(float).eps
    options = {OPTIONS.get(key, key): value for key, value in given.items()}
    return {**call, "x0": np.ravel(call["x0"]), "method": METHODS[name], "options": options}


def as_returned(name: str, arguments: Mapping[str, Any], result: OptimizeResult) -> Any:
    """Our result in the form that the function `name` returns."""
    limited = result.status in (Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS)
    flag = 0 if result.success else 1 if limited else 2
    if name == "fmin_l_bfgs_b":
        details = {"grad": result.jac, "task": result.message, "funcalls": result.nfev}
        return result.x, result.fun, {**details, "nit": result.nit, "warnflag": flag}
    values = [result.x]
    if arguments.get("full_output"):
        values.append(result.fun)
        if name == "fmin_bfgs":
            values += [result.jac, result.hess_inv @ np.eye(result.x.size)]
        values += [result.nfev, result.njev, *([result.nhev] if name == "fmin_ncg" else []), flag]
    if arguments.get("retall"):
        values.append(result.allvecs)
    return tuple(values) if len(values) > 1 else result.x
