"""What a jaxpr shows of the function that was traced."""

import contextlib
import gc
import hashlib
import re
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from .._base.extras import require

# Each trace makes new function objects for custom rules, so their addresses are left out.
FUNCTION_ADDRESS = re.compile(r"(<function \S+) at 0x\w+>")
CALLBACKS = "pure_callback", "io_callback"  # A trace does not show what these compute.

# The constants, by id, that have survived a garbage collection, so another would not free them.
_long_lived: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def _inner_traces(equation: Any) -> Iterator[Any]:
    for parameter in equation.params.values():
        for part in parameter if isinstance(parameter, tuple | list) else (parameter,):
            if hasattr(_jaxpr(part), "eqns"):
                yield part


def _jaxpr(trace: Any) -> Any:
    return getattr(trace, "jaxpr", trace)


def _equations(trace: Any) -> Iterator[Any]:
    for equation in _jaxpr(trace).eqns:
        yield equation
        for inner in _inner_traces(equation):
            yield from _equations(inner)


def primitives(trace: Any) -> set[str]:
    return {equation.primitive.name for equation in _equations(trace)}


def _constants(trace: Any) -> Iterator[Any]:
    jaxpr = _jaxpr(trace)
    yield from getattr(trace, "consts", ())
    yield from (atom.val for atom in jaxpr.outvars if hasattr(atom, "val"))
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if hasattr(atom, "val"))
        for inner in _inner_traces(equation):
            yield from _constants(inner)


def _key(trace: Any) -> Hashable:
    """Return a key that two traces share only if their operations and constants are the same."""
    jax = require("jax")
    total = hashlib.sha256(FUNCTION_ADDRESS.sub(r"\1", str(trace)).encode())
    for constant in _constants(trace):
        is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
        total.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    callbacks = [e.params["callback"] for e in _equations(trace) if e.primitive.name in CALLBACKS]
    return total.digest(), *callbacks


def trace_key(make_trace: Callable[[], Any]) -> tuple[Hashable, bool]:
    """Return the key of a new trace, and whether any of its constants may be an old copy.

    JAX reuses its copy of a NumPy array for as long as that copy is alive. A constant that dies
    with the trace was therefore made for it. One that outlives it may be an old copy, held by a
    dead trace in a reference cycle, so the cycles are collected and f is traced again. One that
    survives this too is held by the user or by a cached trace, and nothing shows its age.
    """
    jax, trace = require("jax"), make_trace()
    key = _key(trace)
    alive: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
    for constant in _constants(trace):
        if not isinstance(constant, jax.Array):
            with contextlib.suppress(TypeError):  # Numbers have no weak references.
                alive[id(constant)] = constant
    trace = constant = None
    if all(identity in _long_lived for identity in alive):
        return key, bool(alive)
    gc.collect()
    _long_lived.update(alive)
    return _key(make_trace()), bool(alive)


def item_sizes(trace: Any, linked: list[bool]) -> Iterator[int]:
    """Yield the bytes per real number of all that is computed from the `linked` inputs."""
    jnp, jaxpr = require("jax.numpy"), _jaxpr(trace)
    # An inner jaxpr takes the last inputs of its equation.
    reached = {id(v) for v, link in zip(jaxpr.invars[::-1], linked[::-1], strict=False) if link}
    for equation in jaxpr.eqns:
        inputs = [id(atom) in reached for atom in equation.invars]
        if not any(inputs):
            continue
        reached.update(map(id, equation.outvars))
        inners = list(_inner_traces(equation))
        for inner in inners:
            yield from item_sizes(inner, inputs)
        for output in () if inners else equation.outvars:
            if hasattr(output.aval, "dtype") and jnp.issubdtype(output.aval.dtype, jnp.inexact):
                yield jnp.finfo(output.aval.dtype).bits // 8
