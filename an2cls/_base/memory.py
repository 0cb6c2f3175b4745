"""How a part of the solver puts what it remembers into a checkpoint."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

Memory = dict[str, Any]  # numbers, strings, tuples of floats and arrays, never written to later


class Remembers:
    """Keeps whatever affects later iterates in the attributes that `remembers` lists.

    It maps the name of each entry of a checkpoint to the attribute that holds it, so that an
    attribute can be renamed without a new file format. A tuple lists names that are both.
    """

    remembers: Mapping[str, str] | tuple[str, ...] = ()

    def restore(self, memory: Memory) -> None:
        """Go on from `memory`. It lacks the entries of parts that its run did not use."""
        for entry, attribute in attributes_of(self).items():
            if entry in memory:
                value, is_tuple = memory[entry], isinstance(getattr(self, attribute), tuple)
                setattr(self, attribute, tuple(value.tolist()) if is_tuple else value)


def attributes_of(part: Remembers) -> Mapping[str, str]:
    names = part.remembers
    return {name: name for name in names} if isinstance(names, tuple) else names


def memory_of(parts: Iterable[Remembers]) -> Memory:
    return {
        entry: getattr(part, attribute)
        for part in parts
        for entry, attribute in attributes_of(part).items()
    }


class JointMemory:
    """Reads what several parts remember in one call, which is cheap enough for every iteration."""

    def __init__(self, parts: Iterable[Remembers]):
        self._parts = list(parts)
        self._names = [entry for part in self._parts for entry in attributes_of(part)]
        labelled = {f"part{i}": part for i, part in enumerate(self._parts)}
        paths = [
            f"{label}.{attribute}"
            for label, part in labelled.items()
            for attribute in attributes_of(part).values()
        ]
        self.read: Callable[[], tuple[Any, ...]]
        self.read = partial(attrgetter(*paths), SimpleNamespace(**labelled))

    def named(self, values: tuple[Any, ...]) -> Memory:
        return dict(zip(self._names, values, strict=True))

    def restore(self, memory: Memory) -> None:
        for part in self._parts:
            part.restore(memory)


class Deferred:
    """An entry that is copied out of a workspace only if a State that holds it is read, or is
    still alive when the workspace is next written to."""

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
