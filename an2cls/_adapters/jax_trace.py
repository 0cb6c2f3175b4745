"""What a jaxpr shows of the function that was traced."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.extras import require

ADDRESS = re.compile(r"(<function \S+) at 0x\w+>")  # of a rule, which each trace makes anew
OPAQUE = "pure_callback", "io_callback"  # a trace does not show what these compute


def _inner(equation: Any) -> Iterator[Any]:
    for parameter in equation.params.values():
        for part in parameter if isinstance(parameter, tuple | list) else (parameter,):
            if hasattr(_opened(part), "eqns"):
                yield part


def _opened(trace: Any) -> Any:
    return getattr(trace, "jaxpr", trace)


def primitives(trace: Any) -> Iterator[str]:
    for equation in _opened(trace).eqns:
        yield equation.primitive.name
        for inner in _inner(equation):
            yield from primitives(inner)


def _constants(trace: Any) -> Iterator[Any]:
    jaxpr = _opened(trace)
    yield from getattr(trace, "consts", ())
    yield from (atom.val for atom in jaxpr.outvars if hasattr(atom, "val"))
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if hasattr(atom, "val"))
        for inner in _inner(equation):
            yield from _constants(inner)


def constant_shapes(trace: Any) -> set[tuple[int, ...]]:
    return {np.shape(constant) for constant in _constants(trace)}


def digest(trace: Any) -> object:
    """Return what two traces share only if they compute the same, with the same constants."""
    jax = require("jax")
    if any(name in OPAQUE for name in primitives(trace)):
        return object()
    total = hashlib.sha256(ADDRESS.sub(r"\1", str(trace)).encode())
    for constant in _constants(trace):
        is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
        total.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return total.digest()


def sizes(trace: Any, linked: list[bool]) -> Iterator[int]:
    """Yield the bytes per real number of all that is computed from the `linked` inputs."""
    jnp, jaxpr = require("jax.numpy"), _opened(trace)
    # An inner jaxpr takes the last inputs of its equation.
    reached = {id(v) for v, link in zip(jaxpr.invars[::-1], linked[::-1], strict=False) if link}
    for equation in jaxpr.eqns:
        inputs = [id(atom) in reached for atom in equation.invars]
        if not any(inputs):
            continue
        reached.update(map(id, equation.outvars))
        inners = list(_inner(equation))
        for inner in inners:
            yield from sizes(inner, inputs)
        for output in () if inners else equation.outvars:
            if hasattr(output.aval, "dtype") and jnp.issubdtype(output.aval.dtype, jnp.inexact):
                yield jnp.finfo(output.aval.dtype).bits // 8
