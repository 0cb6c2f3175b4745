"""The families of problems, by set and by name."""

from . import matrix, tuned, unseen
from .workload import Family


def _by_name(*families: Family) -> dict[str, Family]:
    return {family.__name__: family for family in families}


SETS = {
    "tuned": _by_name(
        *(tuned.softmax, tuned.poisson, tuned.text, tuned.deblur, tuned.completion),
        *(tuned.network, tuned.transport, tuned.atoms, tuned.assimilation),
    ),
    "unseen": _by_name(
        unseen.nmf, unseen.tomography, unseen.mixture, unseen.layout, unseen.control
    ),
    "matrix": _by_name(matrix.surface, matrix.phases, matrix.beam),
}
FAMILIES = {name: family for families in SETS.values() for name, family in families.items()}
