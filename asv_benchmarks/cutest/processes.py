"""Runs each solve in a forked process, so that a hang or a crash costs one problem only.

A new process pays for each page that it first touches, so every solver first rehearses on three
unknowns, untimed. A run that still compiles or imports is timed again.
"""

import multiprocessing
import os
import signal
import warnings
from collections.abc import Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from .rules import Run, Runner, measure
from .warm_up import Wells, loaded

Key = TypeVar("Key")
_REHEARSAL = Wells(3)


def _child(runner: Runner, problem: Any, limit: float, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # it ends the process, in compiled code too

    def timed(problem: Any, seconds: float) -> Run:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        return measure(runner, problem)

    try:
        timed(_REHEARSAL, limit + 1)  # a new process pays for each page that it first touches
        before = loaded()
        run = timed(problem, limit)
        if loaded() > before:
            run = timed(problem, limit) | {"repeated": True}
    except Exception as error:
        run = {"solved": False, "error": repr(error)[:200]}
    signal.setitimer(signal.ITIMER_REAL, 0)
    pipe.send(run)


def run_all(
    tasks: Iterable[tuple[Key, Runner, Any]], limit: float, jobs: int = 1
) -> Iterator[tuple[Key, Run]]:
    """Solve each (key, runner, problem), `jobs` at a time, and yield the runs as they end."""
    context, waiting = multiprocessing.get_context("fork"), iter(tasks)
    active: dict[Any, tuple[Key, Any]] = {}
    try:
        with threadpool_limits(1):
            while True:
                while len(active) < jobs and (task := next(waiting, None)):
                    receiver, sender = context.Pipe(duplex=False)
                    process = context.Process(target=_child, args=(*task[1:], limit, sender))
                    process.start()
                    sender.close()
                    active[receiver] = task[0], process
                if not active:
                    return
                for ready in wait(list(active)):
                    key, process = active.pop(ready)
                    yield key, _collect(ready, process)
    finally:
        for _, process in active.values():
            process.kill()
            process.join()


def _collect(receiver: Any, process: Any) -> Run:
    with receiver:
        try:
            return receiver.recv()
        except EOFError:
            process.join(1)
            late = process.exitcode == -signal.SIGALRM
            return {"solved": False, "error": "time" if late else "crash"}
        finally:
            process.kill()
            process.join()
