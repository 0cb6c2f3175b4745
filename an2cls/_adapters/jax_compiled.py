"""The value, gradient and Hessian-vector products of a JAX function, compiled or not.

Nothing here may keep a trace of f. While a jaxpr holds JAX's float32 copy of a NumPy array, every
later trace gets that copy, even if the array has been written to since. A function under `jax.jit`
keeps its traces, so functions are compiled ahead of time and only the executables are kept.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.extras import require
from .jax_trace import item_sizes
from .program import CheckResults, precision

Function = Callable[[list[Any], Any], Any]  # It takes the traced arrays of `args`, and x.
Product = Callable[[Any], Any]

# These are `jax.linearize`, `jax.vjp` and `jax.jvp` of the gradient. The first two evaluate f once
# for all the products at a point. A `custom_vjp` may allow only the second, and a `while_loop`
# only the others.
MODES = "linearize", "vjp", "jvp"


class Strategy(NamedTuple):
    """How f is run."""

    jit: bool
    traces_args: bool  # If not, the arrays in `args` are constants, on which NumPy and masks work.
    reverse_mode: bool  # If not, the gradient takes a forward pass for each unknown.
    float32: bool  # Whether x is cast to float32, as a float32 model may require.


def value_and_gradient(f: Function, strategy: Strategy) -> Function:
    """Return a new function object, for which JAX has no cached trace."""
    jax = require("jax")

    def reverse_mode(arrays: list[Any], x: Any) -> Any:
        return jax.value_and_grad(f, argnums=1)(arrays, x)

    def forward_mode(arrays: list[Any], x: Any) -> Any:
        def partial_derivative(i: Any) -> Any:
            unit = (jax.numpy.arange(x.size) == i).astype(x.dtype).reshape(x.shape)
            return jax.jvp(functools.partial(f, arrays), (x,), (unit,))[1]

        if strategy.jit:
            gradient = jax.lax.map(partial_derivative, jax.numpy.arange(x.size))
        else:
            gradient = jax.numpy.stack([partial_derivative(i) for i in range(x.size)])
        return f(arrays, x), gradient.astype(x.dtype).reshape(x.shape)

    return reverse_mode if strategy.reverse_mode else forward_mode


def result_type(f: Function, strategy: Strategy, arrays: list[Any], x: Any) -> type:
    """Return the lowest precision in the derivative of f, which holds only what depends on x."""
    jax, sizes = require("jax"), [x.dtype.itemsize]

    def collect_sizes(arrays: list[Any], x: Any) -> None:
        linearize = jax.vjp if strategy.reverse_mode else jax.linearize
        value, linear = linearize(functools.partial(f, arrays), x)
        sizes.append(value.dtype.itemsize)
        with contextlib.suppress(Exception):  # A rule that is written in NumPy cannot be traced.
            trace = jax.make_jaxpr(linear)(value if strategy.reverse_mode else x)
            sizes.extend(item_sizes(trace, [True]))

    if strategy.jit:
        jax.eval_shape(collect_sizes, arrays, x)
    else:
        collect_sizes(arrays, x)
    return precision(sizes)


def _hessian(f: Function, strategy: Strategy, mode: str, arrays: list[Any], x: Any) -> Product:
    """Return the function from v to Hv. Unless the mode is "jvp", it is a pytree of arrays."""
    jax = require("jax")

    def gradient(x: Any) -> Any:
        # Up to JAX 0.6 at least, the linearisation of a constant gradient cannot leave `jit`.
        return value_and_gradient(f, strategy)(arrays, x)[1] + 0 * x

    if mode == "jvp":
        return lambda v: jax.jvp(gradient, (x,), (v,))[1]
    if mode == "linearize":
        return jax.linearize(gradient, x)[1]
    return jax.tree_util.Partial(lambda vjp, v: vjp(v)[0], jax.vjp(gradient, x)[1])


class Uncompiled:
    """Runs f at every call."""

    def __init__(self, f: Function, strategy: Strategy, arrays: list[Any], x: Any):
        self._strategy, self.checks = strategy, CheckResults()
        self.dtype = result_type(f, strategy, arrays, x)
        self.evaluate(f, arrays, x)  # A strategy that does not suit f must fail here.

    def evaluate(self, f: Function, arrays: list[Any], x: Any) -> Any:
        return value_and_gradient(f, self._strategy)(arrays, require("jax.numpy").array(x))

    def hessian(self, f: Function, mode: str, arrays: list[Any], x: Any) -> Product:
        """Linearise again for each product, since a linearisation is a trace."""
        array = require("jax.numpy").array
        return lambda v: _hessian(f, self._strategy, mode, arrays, array(x))(array(v))


class Compiled:
    """The executables of one traced program. The methods take any f that has that trace."""

    def __init__(self, f: Function, strategy: Strategy, arrays: list[Any], x: Any):
        self._strategy, self.checks = strategy, CheckResults()
        self.dtype = result_type(f, strategy, arrays, x)
        self._evaluate = _compile(value_and_gradient(f, strategy), arrays, x)
        self._products: dict[str, tuple[Function, Function]] = {}  # by mode

    def evaluate(self, f: Function, arrays: list[Any], x: Any) -> Any:
        return self._evaluate(arrays, x)

    def hessian(self, f: Function, mode: str, arrays: list[Any], x: Any) -> Product:
        if mode not in self._products:
            self._products[mode] = self._compile_products(f, mode, arrays, x)
        linearize, multiply = self._products[mode]
        return functools.partial(multiply, linearize(arrays, x))

    def _compile_products(
        self, f: Function, mode: str, arrays: list[Any], x: Any
    ) -> tuple[Function, Function]:
        """Return a function from a point to the arrays that its products need, and the product."""
        jax, hessian = require("jax"), functools.partial(_hessian, f, self._strategy, mode)
        if mode == "jvp":
            multiply = _compile(lambda point, v: hessian(*point)(v), [arrays, x], x)
            return (lambda arrays, x: [arrays, x]), multiply

        treedefs = []  # The treedef of a linearisation holds a jaxpr, so it must not be returned.

        def residuals(arrays: list[Any], x: Any) -> Any:
            leaves, treedef = jax.tree_util.tree_flatten(hessian(arrays, x))
            treedefs.append(treedef)
            return leaves

        linearize = _compile(residuals, arrays, x)
        leaves = linearize(arrays, x)
        return linearize, _compile(lambda leaves, v: treedefs.pop().unflatten(leaves)(v), leaves, x)


def _compile(function: Function, arrays: list[Any], x: Any) -> Function:
    return require("jax").jit(function).lower(arrays, x).compile()
