"""Which solvers meet on which sets, and how the outcome is reported."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from . import paper
from .collection import UNCONSTRAINED
from .figures import Results
from .report import by_calls, head_to_head, over_first, set_by_set
from .solvers import ABLATIONS


class Suite(NamedTuple):
    solvers: dict[str, list[str]]  # by set
    report: Callable[[dict[str, Results], Path], Iterator[str]]


def _everywhere(*solvers: str) -> dict[str, list[str]]:
    return {name: list(solvers) for name in UNCONSTRAINED}


_OURS = ["an2cls-krylov", "an2cls-matrix"]
_KRYLOV = ["Newton-CG", "trust-ncg", "trust-krylov", "galahad-tru-krylov", "galahad-arc-krylov"]
_TRB = ["galahad-trb-krylov", "galahad-trb-exact"]

SUITES = {
    "paper": Suite(_everywhere(*paper.EXACT, *paper.KRYLOV), paper.report),
    "peers": Suite(_everywhere(*_OURS, "an2cls-default", *_KRYLOV), head_to_head),
    "gradient": Suite(_everywhere("an2cls-gradient", "L-BFGS-B"), partial(by_calls, "jac")),
    "values": Suite({"small": ["an2cls-values", "BFGS"]}, partial(by_calls, "fun")),
    "exact": Suite(
        {"medium": ["an2cls-exact", "trust-exact"], "large": ["an2cls-exact", "galahad-tru-exact"]},
        set_by_set,
    ),
    "probe": Suite({"large": ["an2cls-krylov", "an2cls-default"]}, over_first),
    "bounded": Suite({"bounded": [*_OURS, "L-BFGS-B", *_TRB]}, head_to_head),
    "ablation": Suite(_everywhere("an2cls-krylov", *ABLATIONS), over_first),
}
