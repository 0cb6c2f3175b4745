"""The unknowns of a JAX function: an array, or the numbers and arrays in a pytree."""

import copy
from collections import defaultdict
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np

from .._base.arguments import real_copy
from .._base.extras import require
from ..kernels.jit import Array
from .packing import Packing, like
from .program import precision


def is_container(x0: Any) -> bool:
    return x0 is not None and not require("jax").tree_util.all_leaves([x0])


def map_leaves(change: Callable[[Any], Any], tree: Any) -> Any:
    """Act as `jax.tree.map`, which visits a dict in order of key, but keep the dict's own order."""

    def is_dict(node: Any) -> bool:
        return type(node) in (dict, defaultdict)

    def visit(node: Any) -> Any:
        if not is_dict(node):
            return change(node)
        mapped = copy.copy(node)
        mapped.update({key: map_leaves(change, node[key]) for key in sorted(node)})
        return mapped

    return require("jax").tree_util.tree_map(visit, tree, is_leaf=is_dict)


def _is_integer_array(leaf: Any) -> bool:
    jax = require("jax")
    return isinstance(leaf, jax.Array) and jax.numpy.issubdtype(leaf.dtype, jax.numpy.integer)


def _is_unknown(leaf: Any) -> bool:
    """Strings, functions, booleans, random keys and JAX's integer arrays stay fixed."""
    jax = require("jax")
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        return jax.numpy.issubdtype(leaf.dtype, jax.numpy.number) and not _is_integer_array(leaf)
    return isinstance(leaf, Number) and not isinstance(leaf, bool)


def _float_type(leaf: Any) -> Any:
    """Return the floating type of a leaf, or None if it is weakly typed or an integer."""
    jnp = require("jax.numpy")
    typed = hasattr(leaf, "dtype") and not getattr(leaf, "weak_type", False)
    if typed and jnp.issubdtype(leaf.dtype, jnp.floating):
        return precision([leaf.dtype.itemsize])
    return None


class JaxUnknowns:
    """Converts between the structure of x0 and one array."""

    def __init__(self, x0: Any, structured: bool):
        self._jax, self.structured = require("jax"), structured
        self._template = map_leaves(lambda leaf: leaf, x0) if structured else real_copy(x0)
        self._leaves = self._jax.tree_util.tree_leaves(self._template)
        self._indices = [i for i, leaf in enumerate(self._leaves) if _is_unknown(leaf)]
        self._types = [_float_type(self._leaves[i]) if structured else None for i in self._indices]
        self.packing = Packing(self._leaves[i] for i in self._indices)
        self.x: Array = self.packing.x if structured else self._leaves[0]

    def _unflatten(self, leaves: list[Any]) -> Any:
        remaining = iter(leaves)
        return map_leaves(lambda _: next(remaining), self._template)

    def argument(self, x: Any, float32: bool) -> Any:
        """Return the first argument of f."""
        leaves, canonical = list(self._leaves), self._jax.dtypes.canonicalize_dtype
        parts = self.packing.split(x) if self.structured else [x]
        for i, dtype, part in zip(self._indices, self._types, parts, strict=True):
            leaves[i] = part.astype(canonical(np.float32 if float32 else dtype or np.float64))
        return self._unflatten(leaves)

    def rebuild(self, x: Array, zero_fixed: bool) -> Any:
        jax = self._jax
        leaves = [
            jax.numpy.zeros_like(leaf) if zero_fixed and _is_integer_array(leaf) else leaf
            for leaf in self._leaves
        ]
        for i, dtype, part in zip(self._indices, self._types, self.packing.split(x), strict=True):
            if isinstance(leaves[i], jax.Array):
                leaves[i] = jax.numpy.array(np.array(part, dtype or float))
            else:
                leaves[i] = like(leaves[i], part)
        return self._unflatten(leaves)

    def flatten(self, structure: Any) -> Array:
        """Undo `rebuild`. The types in x0, and not those in `structure`, say what is fixed."""
        leaves = self._jax.tree_util.tree_leaves(structure)
        if len(leaves) != len(self._leaves):
            raise ValueError(f"v has {len(leaves)} leaves, but x has {len(self._leaves)}")
        return Packing(leaves[i] for i in self._indices).x
