"""Derivatives of a JAX function."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.extras import require
from ..kernels.jit import Array
from .expansion import Adapter, Args, Expansion, check_scalar, checked_function, precision


def from_jax(f: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """Differentiate a JAX function for `minimize`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a real scalar, and must work under `jax.jit`. Arrays in `args`
        are traced. Anything else there is a constant, and a new value compiles `f` again.

    Returns
    -------
    dict
        ``fun``, ``jac`` and ``hessp``, which take and return NumPy arrays shaped like x. The
        gradient is linearised once at each point where products are asked for.

    See Also
    --------
    from_torch, check_derivatives

    Notes
    -----
    JAX computes in float32 unless ``jax.config.update("jax_enable_x64", True)`` has been called.
    Results come back as float32 if any step from x to the value is in float32.

    Examples
    --------
    >>> import an2cls
    >>> import jax.numpy as jnp
    >>> problem = an2cls.from_jax(lambda x: jnp.sum(jnp.exp(x) - 2 * x))
    >>> an2cls.minimize(x0=[0.0, 1.0], **problem).x.round(3)
    array([0.693, 0.693])
    """
    return Adapter(_Jax(checked_function(f)).expand).keywords()


class _Constant:
    """Lets any object be a static argument of `jax.jit`: by value, or else by identity."""

    def __init__(self, value: Any):
        self.value = value
        try:
            hash(value)
            self._key: Any = type(value), value
        except TypeError:
            self._key = id(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constant) and self._key == other._key


def _jaxpr_sizes(program: Any) -> Iterator[int]:
    """Yield the bytes per real number of all that a jaxpr computes."""
    jnp = require("jax.numpy")
    for equation in getattr(getattr(program, "jaxpr", program), "eqns", ()):
        for output in equation.outvars:
            if hasattr(output.aval, "dtype") and jnp.issubdtype(output.aval.dtype, jnp.inexact):
                yield jnp.finfo(output.aval.dtype).bits // 8
        for parameter in equation.params.values():
            for inner in parameter if isinstance(parameter, tuple) else (parameter,):
                yield from _jaxpr_sizes(inner)


class _Jax:
    """Three compiled programs. A linearisation is a pytree of arrays, so it passes between them."""

    def __init__(self, f: Callable[..., Any]):
        self._jax = jax = require("jax")

        def scalar(layout: Any, arrays: list[Any], x: Any) -> Any:
            tree, constants = layout
            leaves = [c.value if c else a for c, a in zip(constants, arrays, strict=True)]
            value = jax.numpy.asarray(f(x, *tree.unflatten(leaves)))
            check_scalar(value.shape, value.dtype.kind == "c")
            return value.reshape(()) * 1.0  # a constant f may return an integer

        def evaluate(layout: Any, arrays: list[Any], x: Any) -> Any:
            value, pull_back = jax.vjp(functools.partial(scalar, layout, arrays), x)
            one = jax.numpy.ones_like(value)
            sizes = _jaxpr_sizes(jax.make_jaxpr(pull_back)(one))  # only what depends on x
            dtype = precision([x.dtype.itemsize, value.dtype.itemsize, *sizes])
            return value.astype(dtype), pull_back(one)[0]

        def linearise(layout: Any, arrays: list[Any], x: Any) -> Any:
            # Up to JAX 0.6 at least, the linearisation of a constant gradient cannot leave `jit`.
            gradient = jax.grad(functools.partial(scalar, layout, arrays))
            return jax.linearize(lambda x: gradient(x) + 0 * x, x)[1]

        self._evaluate = jax.jit(evaluate, static_argnums=0)
        self._linearise = jax.jit(linearise, static_argnums=0)
        self._apply = jax.jit(lambda linear, v: linear(v))

    def _is_traced(self, leaf: Any) -> bool:
        numeric = isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufc"
        return numeric or isinstance(leaf, self._jax.Array)

    def expand(self, x: Array, args: Args) -> Expansion:
        leaves, tree = self._jax.tree_util.tree_flatten(args)
        arrays = [leaf if self._is_traced(leaf) else None for leaf in leaves]
        layout = tree, tuple(None if self._is_traced(leaf) else _Constant(leaf) for leaf in leaves)
        value, gradient = self._evaluate(layout, arrays, x)
        linear = functools.cache(lambda: self._linearise(layout, arrays, x))
        return Expansion(
            x, args, np.asarray(value)[()], lambda: gradient, lambda v: self._apply(linear(), v)
        )
