"""How a part of the solver puts what it remembers into a checkpoint."""

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

Memory = dict[str, Any]  # numbers, strings, tuples of floats and arrays, never written to later
Snapshot = list[tuple[Any, ...]]  # for each part, the names of its entries and then their values


class Remembers:
    """Keeps whatever affects later iterates in the attributes that `remembers` lists.

    It maps the name of each entry of a checkpoint to the attribute that holds it, so that an
    attribute can be renamed without a new file format. A tuple lists names that are both.
    """

    remembers: Mapping[str, str] | tuple[str, ...] = ()
    overwrites_arrays = False  # whether it changes them in place, so that they must be copied
    _attributes: ClassVar[Mapping[str, str]] = {}
    _read: ClassVar[Callable[[Any], tuple[Any, ...]]]

    def __init_subclass__(cls) -> None:
        names = cls.remembers
        cls._attributes = {name: name for name in names} if isinstance(names, tuple) else names
        cls._read = attrgetter("_attributes", *cls._attributes.values())
        if cls.overwrites_arrays:
            read = cls._read
            cls._read = lambda part: tuple(map(_copied, read(part)))

    def restore(self, memory: Memory) -> None:
        """Go on from `memory`. It lacks the entries of parts that its run did not use."""
        for entry, attribute in self._attributes.items():
            if entry in memory:
                value, is_tuple = memory[entry], isinstance(getattr(self, attribute), tuple)
                value = _copied(value) if self.overwrites_arrays else value
                setattr(self, attribute, tuple(value.tolist()) if is_tuple else value)


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def snapshot(parts: Iterable[Remembers]) -> Snapshot:
    """Read what the parts remember, and leave the naming, which takes longer, to `named`."""
    return [type(part)._read(part) for part in parts if part._attributes]


def named(values: Snapshot) -> Memory:
    return {entry: value for names, *row in values for entry, value in zip(names, row, strict=True)}


def memory_of(parts: Iterable[Remembers]) -> Memory:
    return named(snapshot(parts))


class Deferred:
    """A value that is made when it is first asked for. One that is copied out of a workspace must
    be asked for before the workspace is next written to."""

    def __init__(self, make: Callable[[], Any]):
        self._make: Callable[[], Any] | None = make

    def get(self) -> Any:
        if make := self._make:
            self._value, self._make = make(), None
        return self._value


def within(memory: Memory, group: str) -> Memory:
    """Return the entries whose names start with this group and a dot, without those."""
    split = ((key.partition("."), value) for key, value in memory.items())
    return {key[2]: value for key, value in split if key[0] == group}
