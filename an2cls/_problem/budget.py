"""What a run may spend, and the Hessian products that it has spent."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .._base.memory import Remembers
from .._base.status import Status
from .._linalg.space import Space


class Budget(Remembers):
    remembers = ("nprod",)

    def __init__(self, space: Space, maxfev: float = math.inf, max_time: float = math.inf):
        self._space, self.maxfev, self._deadline = space, maxfev, time.monotonic() + max_time
        self.timed = max_time < math.inf
        self.nprod = 0

    def charge(self, products: int) -> None:
        """Count products, which compiled loops take without a call that could count them."""
        self.nprod += products

    def check_time(self) -> None:
        if self.timed and time.monotonic() > self._deadline:
            self._space.halt(Status.MAX_TIME)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """Set the limits aside for a while."""
        limits, self.maxfev, self.timed = (self.maxfev, self.timed), math.inf, False
        try:
            yield
        finally:
            self.maxfev, self.timed = limits
