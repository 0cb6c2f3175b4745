"""The unknowns of a JAX function: an array, or the numbers and arrays in a pytree."""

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


def _is_unknown(leaf: Any) -> bool:
    """Strings, functions, flags and random keys are not."""
    jax = require("jax")
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        return bool(jax.numpy.issubdtype(leaf.dtype, jax.numpy.number))
    return isinstance(leaf, Number) and not isinstance(leaf, bool)


def _own_type(leaf: Any) -> Any:
    """Return the floating type that a leaf insists on, if any."""
    jnp = require("jax.numpy")
    typed = hasattr(leaf, "dtype") and not getattr(leaf, "weak_type", False)
    if typed and jnp.issubdtype(leaf.dtype, jnp.floating):
        return precision([leaf.dtype.itemsize])
    return None


class Tree:
    def __init__(self, x0: Any, structured: bool):
        self._jax, self.structured = require("jax"), structured
        self._leaves, self._shape = self._jax.tree_util.tree_flatten(
            x0 if structured else real_copy(x0)
        )
        self._places = [i for i, leaf in enumerate(self._leaves) if _is_unknown(leaf)]
        self._types = [_own_type(self._leaves[i]) if structured else None for i in self._places]
        self.packing = Packing(self._leaves[i] for i in self._places)
        self.x: Array = self.packing.x if structured else self._leaves[0]

    def argument(self, x: Any, narrow: bool) -> Any:
        """Return what f is given. If `narrow`, all of it is float32."""
        leaves, canonical = list(self._leaves), self._jax.dtypes.canonicalize_dtype
        parts = self.packing.split(x) if self.structured else [x]
        for i, own, part in zip(self._places, self._types, parts, strict=True):
            leaves[i] = part.astype(canonical(np.float32 if narrow else own or np.float64))
        return self._shape.unflatten(leaves)

    def rebuild(self, x: Array) -> Any:
        leaves, jax = list(self._leaves), self._jax
        for i, own, part in zip(self._places, self._types, self.packing.split(x), strict=True):
            if isinstance(leaves[i], jax.Array):
                leaves[i] = jax.numpy.array(np.array(part, own or float))
            else:
                leaves[i] = like(leaves[i], part)
        return self._shape.unflatten(leaves)
