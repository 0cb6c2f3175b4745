"""Checkpoints. docs/long-runs.md describes the format."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

from .._base.memory import Deferred
from ..kernels.jit import Array
from . import archive
from .migrations import MARK, VERSION, upgraded


class State:
    """A checkpoint, from which a run can continue exactly as if it had not stopped.

    Get one from ``result.state`` or `State.load`, and pass it as ``minimize(..., resume=state)``.
    It does not hold your functions or options, so pass those again. It can be pickled, and it does
    not change when the run continues.
    """

    __module__ = "an2cls"  # pickles name the public place, so that this file may move

    def __init__(self, entries: dict[str, Any] | Deferred):
        self._given = entries

    @cached_property
    def _stored(self) -> dict[str, Any]:
        given = self._given
        return {MARK: VERSION, **(given.get() if isinstance(given, Deferred) else given)}

    @property
    def _entries(self) -> dict[str, Any]:
        return {k: v.get() if isinstance(v, Deferred) else v for k, v in self._stored.items()}

    @property
    def x(self) -> Array:
        """The current iterate, which may not be the best one so far."""
        return self._stored["point.x"].reshape(tuple(self._stored["shape"])).copy()

    @property
    def fun(self) -> float:
        """The value of f at `x`."""
        return float(self._stored["point.f"])

    @property
    def nit(self) -> int:
        """The number of iterations so far."""
        return int(self._stored["run.nit"])

    def __repr__(self) -> str:
        return f"<an2cls.State after {self.nit} iterations, f = {self.fun:.10g}>"

    def __getstate__(self) -> dict[str, Any]:
        return self._entries

    def __setstate__(self, entries: dict[str, Any]) -> None:
        self._given = upgraded(entries, "the pickle")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the checkpoint to a file that can be read without pickle.

        An existing file is replaced only once the new one is complete.
        """
        archive.write(Path(path), self._entries)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "State":
        """Read a file that `save` wrote, in this release or an earlier one."""
        return cls(upgraded(archive.read(Path(path)), os.fspath(path)))
