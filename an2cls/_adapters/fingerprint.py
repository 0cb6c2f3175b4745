"""Tells cheaply that nothing which a function can read has changed since it was traced."""

import dataclasses
import gc
import sys
import sysconfig
import weakref
import zlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .._base.extras import require

MOST_OBJECTS = 100_000  # at which the search gives up
FEW_OBJECTS = 2000  # beyond these, tracing again is no dearer than searching again
LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
VALUES = str, bytes, int, float, complex, np.generic, type(None)

_contents: dict[int, int] = {}  # by id, the checksum of each living array when it was last traced


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _read_by(function: FunctionType) -> list[Any]:
    """A library's globals hold no data of the user. A module or class of settings may."""
    found = [function.__closure__, function.__defaults__, function.__kwdefaults__, vars(function)]
    if not function.__code__.co_filename.startswith(LIBRARIES):
        names = list(_names(function.__code__))
        named = [function.__globals__.get(name) for name in names]
        modules = [module for module in named if _is_own_module(module)]
        found += named + [vars(module).get(name) for module in modules for name in names]
    return found


def _is_own_module(module: Any) -> bool:
    path = getattr(module, "__file__", None) if isinstance(module, ModuleType) else None
    return bool(path and not path.startswith(LIBRARIES))


def _parts(node: Any) -> list[Any]:
    if isinstance(node, FunctionType):
        return _read_by(node)
    if isinstance(node, type):
        own = node.__module__ == "__main__" or _is_own_module(sys.modules.get(node.__module__))
        members = [member for name, member in vars(node).items() if not name.startswith("__")]
        return [*members, vars(node).get("__call__"), *node.__bases__] if own else []
    if isinstance(node, dict):
        return [*node, *node.values()]
    if isinstance(node, np.ndarray):
        return node.ravel().tolist()
    return [] if isinstance(node, ModuleType) else gc.get_referents(node)


def _is_record(node: Any) -> bool:
    """Whether only its contents tell it from another of its type."""
    return isinstance(node, tuple | list | dict) or dataclasses.is_dataclass(type(node))


class Fingerprint:
    """Of all that can be reached from some objects."""

    def __init__(self, *roots: Any):
        immutable = require("jax").Array
        self._marks: list[Any] = []
        self._seen: dict[int, Any] = {}  # kept alive, so that no other object takes an id
        self._arrays: list[tuple[Any, int]] = []
        waiting = list(roots)
        while waiting and len(self._marks) + len(waiting) < MOST_OBJECTS:
            node = waiting.pop()
            if isinstance(node, VALUES):
                self._marks.append((type(node), node))
            elif isinstance(node, np.ndarray) and not node.dtype.hasobject:
                content = zlib.crc32(np.ascontiguousarray(node).reshape(-1).view(np.uint8).data)
                self._marks.append((node.shape, node.dtype, content))
                self._arrays.append((node, content))
            else:
                is_new = id(node) not in self._seen and not isinstance(node, immutable)
                parts = _parts(node) if is_new else []
                by_parts = is_new and _is_record(node)
                self._marks.append((type(node), len(parts)) if by_parts else id(node))
                self._seen[id(node)] = node
                waiting += parts
        self.is_small = len(self._marks) + len(waiting) < FEW_OBJECTS

    def matches(self, other: "Fingerprint") -> bool:
        return self._marks == other._marks

    def note_traced(self, shapes: set[tuple[int, ...]] | None) -> bool:
        """Note the arrays of these shapes, or all. Return whether one has been written to."""
        written = False
        for array, content in self._arrays:
            if shapes is None or array.shape in shapes:
                if id(array) not in _contents:
                    weakref.finalize(array, _contents.pop, id(array), None)
                written |= _contents.get(id(array), content) != content
                _contents[id(array)] = content
        return written
