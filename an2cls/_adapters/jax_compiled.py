"""The value, gradient and products of a JAX function, in each way that JAX may allow."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.extras import require
from ..kernels.jit import Array
from .jax_trace import sizes
from .program import Findings, precision

Scalar = Callable[[list[Any], Any], Any]  # of the traced arrays in args, and x
MODES = "linearised", "transposed", "forward"


class Way(NamedTuple):
    """How f is run."""

    jit: bool
    traces_args: bool  # else their arrays are constants, on which NumPy and masks work
    reverse: bool  # else the gradient takes a forward pass for each unknown
    narrow: bool  # whether x is float32, as a float32 model may demand


class Compiled:
    """A linearisation is a pytree of arrays, so it passes from one compiled function to another."""

    def __init__(self, scalar: Scalar, way: Way):
        self._jax = jax = require("jax")
        self.scalar, self._way, self.findings = scalar, way, Findings()
        jit = jax.jit if way.jit else lambda function: function
        # JAX keeps traces by the function traced, so each of these is a new one.
        self.evaluate = jit(lambda arrays, x: self._value_and_gradient(arrays, x))
        self._apply = jit(lambda linear, v: linear(v))
        self._linearise = jit(lambda arrays, x: jax.linearize(self._gradient(arrays), x)[1])
        self._transpose = jit(lambda arrays, x: jax.vjp(self._gradient(arrays), x)[1])
        self._forward = jit(lambda arrays, x, v: jax.jvp(self._gradient(arrays), (x,), (v,))[1])

    def _value_and_gradient(self, arrays: list[Any], x: Any) -> Any:
        jax, f = self._jax, functools.partial(self.scalar, arrays)
        if self._way.reverse:
            return jax.value_and_grad(f)(x)

        def slope(i: Any) -> Any:
            unit = (jax.numpy.arange(x.size) == i).astype(x.dtype).reshape(x.shape)
            return jax.jvp(f, (x,), (unit,))[1]

        if self._way.jit:
            slopes = jax.lax.map(slope, jax.numpy.arange(x.size))
        else:
            slopes = jax.numpy.stack([slope(i) for i in range(x.size)])
        return f(x), slopes.astype(x.dtype).reshape(x.shape)

    def _gradient(self, arrays: list[Any]) -> Callable[[Any], Any]:
        # Up to JAX 0.6 at least, the linearisation of a constant gradient cannot leave `jit`.
        return lambda x: self._value_and_gradient(arrays, x)[1] + 0 * x

    def products(self, arrays: list[Any], x: Any, mode: str) -> Callable[[Array], Any]:
        if mode == "forward":
            return functools.partial(self._forward, arrays, x)
        if mode == "linearised":
            return functools.partial(self._apply, self._linearise(arrays, x))
        pull_back = self._transpose(arrays, x)
        return lambda v: self._apply(pull_back, v)[0]

    def precision(self, arrays: list[Any], x: Any) -> type:
        """Follow a derivative through f, which meets only what depends on x."""
        jax, found = self._jax, [x.dtype.itemsize]

        def follow(arrays: list[Any], x: Any) -> None:
            f = functools.partial(self.scalar, arrays)
            value, linear = jax.vjp(f, x) if self._way.reverse else jax.linearize(f, x)
            found.append(value.dtype.itemsize)
            with contextlib.suppress(Exception):  # a rule that is written in NumPy
                trace = jax.make_jaxpr(linear)(value if self._way.reverse else x)
                found.extend(sizes(trace, [True]))

        if self._way.jit:
            jax.eval_shape(follow, arrays, x)
        else:
            follow(arrays, x)
        return precision(found)
