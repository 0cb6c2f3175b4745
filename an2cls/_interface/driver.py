"""Takes a loop through its iterations for any front end, and keeps the best point on an error."""

import contextlib

from scipy.optimize import OptimizeResult

from .._base.status import Halt, Status
from .._method.history import Iteration
from .._method.loop import Loop
from .display import Display


class Driver:
    """A front end says what to do after each iteration, and how to make a result."""

    def __init__(self, loop: Loop, shows_progress: bool, is_watched: bool):
        space, run = loop.problem.space, loop.run
        self._loop, self._is_watched = loop, is_watched
        self._outcome: OptimizeResult | None = None
        shows_progress = shows_progress and space.rank == 0
        self._display = Display(space.total_size, run.nit, run.point) if shows_progress else None

    def _announce(self, iteration: Iteration) -> None:
        """Tell whoever watches the run of this iteration. It may raise Halt."""
        raise NotImplementedError

    def _report(self, halt: Halt) -> OptimizeResult:
        raise NotImplementedError

    def _complete(self) -> OptimizeResult:
        self._advance(is_single=False)
        assert self._outcome is not None
        return self._outcome

    def _advance(self, is_single: bool) -> Iteration | None:
        """Take a single iteration, or all. Return its record, or None if the run is over."""
        if self._outcome is not None:
            return None
        loop, space = self._loop, self._loop.problem.space
        is_recorded = is_single or self._is_watched or self._display is not None
        try:
            try:
                while True:
                    iteration = None  # for a run that ends before this one does
                    if iteration := loop.iterate(is_recorded):
                        self._show(iteration)
                    space.synchronise()
                    if is_single:
                        break
            except Halt as halt:
                self._finish(space.conclude(halt) or halt)
                if self._display:
                    self._display.finish()
                    print(self._summary(), flush=True)
        except BaseException as error:
            space.conclude(None)
            self._finish(Halt(Status.UNFINISHED))
            with contextlib.suppress(AttributeError):
                error.an2cls_result = self._outcome  # type: ignore[attr-defined]
                error.add_note("The best point so far is in this exception's .an2cls_result")
            raise
        return iteration

    def _show(self, iteration: Iteration) -> None:
        if self._display:
            self._display.show(iteration)
        if self._is_watched:
            self._announce(iteration)

    def _summary(self) -> str:
        """Return the last lines of the progress."""
        raise NotImplementedError

    def _finish(self, halt: Halt) -> None:
        self._loop.release()
        self._outcome = self._report(halt)
