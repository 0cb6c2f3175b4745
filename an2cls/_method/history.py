"""The record of a run that users see."""

from typing import NamedTuple


class Iteration(NamedTuple):
    """One trial step. `fun` and `gradient_norm` are those of the iterate after it."""

    nit: int
    fun: float
    gradient_norm: float
    sigma: float
    mu: float
    rho: float
    kind: str
    accepted: bool
    nprod: int


class History(list[Iteration]):
    """The iterations of a run, in a list that keeps a printed result short."""

    def __repr__(self) -> str:
        return f"<{len(self)} iterations>"


Iteration.__module__ = History.__module__ = "an2cls"  # pickles name the public place
