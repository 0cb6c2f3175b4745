"""Progress as whole, flushed lines, which read alike in a terminal, a notebook and a log."""

import time

from .._method.history import Iteration
from .._problem.point import Point

FIRST_LINES, PAUSE = 30, 0.5  # iterations that are all printed, and seconds between later ones


class Display:
    """Prints the first iterations, and after them a line now and then."""

    def __init__(self, n: int, nit: int, point: Point):
        self._start = self._last = time.monotonic()
        self._unprinted: str | None = None
        print(f"AN2CLS on {n} unknowns")
        print(" iter               f      |g|    sigma       mu       rho  products  seconds  step")
        print(f"{nit:5} {point.f:15.8e} {point.norm:8.2e}", flush=True)

    def show(self, it: Iteration) -> None:
        now = time.monotonic()
        self._unprinted = (
            f"{it.nit:5} {it.fun:15.8e} {it.gradient_norm:8.2e} {it.sigma:8.1e} {it.mu:8.1e} "
            f"{it.rho:9.3g} {it.nprod:9} {now - self._start:8.2f}  {it.kind}"
            + ("" if it.accepted else ", rejected")
        )
        if it.nit <= FIRST_LINES or now - self._last >= PAUSE:
            print(self._unprinted, flush=True)
            self._last, self._unprinted = now, None

    def finish(self) -> None:
        if self._unprinted:
            print(self._unprinted)
