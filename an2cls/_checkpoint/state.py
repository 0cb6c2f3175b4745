"""Checkpoints. docs/long-runs.md describes the format."""

import os
from pathlib import Path
from typing import Any

from ..kernels.jit import Array
from . import archive

# A change to the entries raises this, and adds to `_upgraded` a step from the version before.
VERSION = 1
_MARK = "an2cls_state"
_NEEDED = ("shape", "point.x", "point.f", "point.g", "point.norm", "run.nit", "calls.nfev")


def _upgraded(entries: dict[str, Any], source: str) -> dict[str, Any]:
    """Check stored entries, and bring them to the present version."""
    version = entries.get(_MARK)
    if not isinstance(version, int):
        raise ValueError(f"{source} is not an an2cls state")
    if version > VERSION:
        raise ValueError(
            f"{source} has format version {version}, from a later an2cls than this one, "
            f"which reads up to version {VERSION}; upgrade an2cls"
        )
    if missing := [key for key in _NEEDED if key not in entries]:
        raise ValueError(f"{source} is damaged: it has no {missing[0]}")
    return entries


class State:
    """Everything that a run needs to go on exactly, but for the functions and the options.

    It comes from ``result.state`` or `State.load`, and goes to ``minimize(..., resume=state)``.
    It can be pickled, and does not change when the run goes on.
    """

    __module__ = "an2cls"  # pickles name the public place, so that this file may move

    def __init__(self, entries: dict[str, Any]):
        self._entries = {_MARK: VERSION, **entries}

    @property
    def x(self) -> Array:
        """The current iterate, which may not be the best one so far."""
        return self._entries["point.x"].reshape(tuple(self._entries["shape"])).copy()

    @property
    def fun(self) -> float:
        """The value of f at `x`."""
        return float(self._entries["point.f"])

    @property
    def nit(self) -> int:
        """The number of iterations so far."""
        return int(self._entries["run.nit"])

    def __repr__(self) -> str:
        return f"<an2cls.State after {self.nit} iterations, f = {self.fun:.10g}>"

    def __getstate__(self) -> dict[str, Any]:
        return self._entries

    def __setstate__(self, entries: dict[str, Any]) -> None:
        self._entries = _upgraded(entries, "the pickle")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that loads without pickle. An older file stays whole until then."""
        archive.write(Path(path), self._entries)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "State":
        """Read a file that `save` wrote, in this release or an earlier one."""
        return cls(_upgraded(archive.read(Path(path)), os.fspath(path)))
