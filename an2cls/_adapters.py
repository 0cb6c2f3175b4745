"""Turns a JAX or PyTorch function into `fun`, `jac` and `hessp`."""

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ._extras import require
from ._operators import real_array
from .kernels.jit import Array

Args = tuple[Any, ...]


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
    return _Adapter(_Jax(_function(f)).expand).keywords()


def from_torch(f: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """Differentiate a PyTorch function for `minimize`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a real scalar. x is a float64 tensor, or a float32 tensor if `f`
        refuses that, as a float32 model does. `args` are passed as they are.

    Returns
    -------
    dict
        ``fun``, ``jac`` and ``hessp``, which take and return NumPy arrays shaped like x. At each
        point `f` runs once, and its graph serves the gradient and every product.

    See Also
    --------
    from_jax, check_derivatives

    Notes
    -----
    Results come back as float32 if any step from x to the value is in float32. No ``.grad``
    attribute is changed.

    Examples
    --------
    >>> import an2cls
    >>> problem = an2cls.from_torch(lambda x: (x.exp() - 2 * x).sum())
    >>> an2cls.minimize(x0=[0.0, 1.0], **problem).x.round(3)
    array([0.693, 0.693])
    """
    return _Adapter(_Torch(_function(f)).expand).keywords()


def _function(f: Any) -> Callable[..., Any]:
    if not callable(f):
        raise TypeError(f"f must be a function, not {type(f).__name__}")
    return f


def _precision(sizes: Iterable[int]) -> type:
    """Return the type to report, given the bytes per real number along a computation."""
    least = min(sizes)
    if least < 4:
        raise TypeError("f computes in half precision, which is too coarse; use float32 or float64")
    return np.float32 if least == 4 else np.float64


def _check_scalar(shape: tuple[int, ...], is_complex: bool) -> None:
    if is_complex:
        raise TypeError("f must return a real scalar, not a complex one")
    if any(length != 1 for length in shape):
        raise ValueError(f"f must return a scalar, not shape {tuple(shape)}")


class _Expansion(NamedTuple):
    """f around one point. The derivatives are worked out when they are first asked for."""

    x: Array
    args: Args
    value: Any  # a NumPy scalar, whose type the derivatives share
    gradient: Callable[[], Any]
    product: Callable[[Array], Any]

    def is_at(self, x: Any, args: Args) -> bool:
        same_args = len(args) == len(self.args) and all(map(operator.is_, args, self.args))
        return same_args and np.array_equal(x, self.x)


class _Adapter:
    """Keeps two expansions, so that a rejected trial point does not evict the iterate.

    Only the first `jac` after `fun`, and `hessp`, reuse work. Every other call starts afresh, so
    that a new solve sees data that were changed in place.
    """

    def __init__(self, expand: Callable[[Array, Args], _Expansion]):
        self._expand = expand
        self._latest: _Expansion | None = None
        self._linearised: _Expansion | None = None
        self._gradient_due = False

    def keywords(self) -> dict[str, Callable[..., Any]]:
        return {"fun": self.fun, "jac": self.jac, "hessp": self.hessp}

    def _afresh(self, x: Any, args: Args) -> _Expansion:
        self._latest, kept = None, self._linearised
        if kept and np.array_equal(x, kept.x):
            self._linearised = kept = None
        self._latest = here = self._expand(real_array(x, "x").copy(), args)
        return here

    def fun(self, x: Any, *args: Any) -> Any:
        self._gradient_due = True
        return self._afresh(x, args).value

    def jac(self, x: Any, *args: Any) -> Any:
        here, due, self._gradient_due = self._latest, self._gradient_due, False
        if not (due and here and here.is_at(x, args)):
            here = self._afresh(x, args)
        return np.array(here.gradient(), here.value.dtype)

    def hessp(self, x: Any, v: Any, *args: Any) -> Any:
        here = self._linearised
        if not (here and here.is_at(x, args)):
            self._linearised, here = None, self._latest
            if not (here and here.is_at(x, args)):
                here = self._afresh(x, args)
            self._linearised = here
        v = real_array(v, "v")
        if v.size != here.x.size:
            raise ValueError(f"v has shape {v.shape}, but x has shape {here.x.shape}")
        return np.array(here.product(v.reshape(here.x.shape)), here.value.dtype)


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
    jnp = require("jax.numpy", "jax")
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
        self._jax = jax = require("jax", "jax")

        def scalar(layout: Any, arrays: list[Any], x: Any) -> Any:
            tree, constants = layout
            leaves = [c.value if c else a for c, a in zip(constants, arrays, strict=True)]
            value = jax.numpy.asarray(f(x, *tree.unflatten(leaves)))
            _check_scalar(value.shape, value.dtype.kind == "c")
            return value.reshape(()) * 1.0  # a constant f may return an integer

        def evaluate(layout: Any, arrays: list[Any], x: Any) -> Any:
            value, pull_back = jax.vjp(functools.partial(scalar, layout, arrays), x)
            one = jax.numpy.ones_like(value)
            sizes = _jaxpr_sizes(jax.make_jaxpr(pull_back)(one))  # only what depends on x
            dtype = _precision([x.dtype.itemsize, value.dtype.itemsize, *sizes])
            return value.astype(dtype), pull_back(one)[0]

        def linearise(layout: Any, arrays: list[Any], x: Any) -> Any:
            return jax.linearize(jax.grad(functools.partial(scalar, layout, arrays)), x)[1]

        self._evaluate = jax.jit(evaluate, static_argnums=0)
        self._linearise = jax.jit(linearise, static_argnums=0)
        self._apply = jax.jit(lambda linear, v: linear(v))

    def _is_traced(self, leaf: Any) -> bool:
        numeric = isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufc"
        return numeric or isinstance(leaf, self._jax.Array)

    def expand(self, x: Array, args: Args) -> _Expansion:
        leaves, tree = self._jax.tree_util.tree_flatten(args)
        arrays = [leaf if self._is_traced(leaf) else None for leaf in leaves]
        layout = tree, tuple(None if self._is_traced(leaf) else _Constant(leaf) for leaf in leaves)
        value, gradient = self._evaluate(layout, arrays, x)
        linear = functools.cache(lambda: self._linearise(layout, arrays, x))
        return _Expansion(
            x, args, np.asarray(value)[()], lambda: gradient, lambda v: self._apply(linear(), v)
        )


def _type_recorder(torch: Any) -> Any:
    """Return a context whose `types` maps each node of the graph to the type that it computed."""

    class Recorder(torch.overrides.TorchFunctionMode):
        def __init__(self) -> None:
            super().__init__()
            self.types: dict[Any, Any] = {}

        def __torch_function__(self, func: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            result = func(*args, **(kwargs or {}))
            for tensor in result if isinstance(result, tuple | list) else (result,):
                if isinstance(tensor, torch.Tensor) and tensor.grad_fn is not None:
                    self.types[tensor.grad_fn] = tensor.dtype
            return result

    return Recorder()


def _graph_sizes(value: Any, x: Any, types: dict[Any, Any]) -> list[int]:
    """List the bytes per real number of the tensors on the way from x to `value`, if any."""
    users, waiting, start = defaultdict(list), [value.grad_fn] if value.grad_fn else [], []
    while waiting:
        node = waiting.pop()
        if getattr(node, "variable", None) is x:
            start = [node]
        for source, _ in node.next_functions:
            if source is not None:
                if source not in users:
                    waiting.append(source)
                users[source].append(node)
    sizes = [x.dtype.itemsize] if start else []
    while start:
        node = start.pop()
        start += users.pop(node, [])
        if node in types:
            sizes.append(types[node].to_real().itemsize)
    return sizes


class _Torch:
    """The gradient keeps its graph, so a product is one more backward pass."""

    def __init__(self, f: Callable[..., Any]):
        self._torch = torch = require("torch", "torch")
        self._recorder = _type_recorder(torch)
        self._f, self._types, self._first = f, (torch.float64, torch.float32), True

    def _call(self, x: Array, args: Args, dtype: Any) -> tuple[Any, Any]:
        torch = self._torch
        leaf = torch.tensor(x, dtype=dtype, requires_grad=True)
        value = self._f(leaf.clone(), *args)
        if not torch.is_tensor(value):
            value = torch.tensor(real_array(value, "what f returns"))
        _check_scalar(value.shape, value.is_complex())
        return leaf, value.reshape(())

    def _forward(self, x: Array, args: Args) -> tuple[Any, Any]:
        usual, other = self._types
        try:
            return self._call(x, args, usual)
        except RuntimeError as error:
            if not any(word in str(error).lower() for word in ("dtype", "double")):
                raise
        outcome = self._call(x, args, other)
        self._types = other, usual
        return outcome

    def expand(self, x: Array, args: Args) -> _Expansion:
        torch = self._torch

        def backward(output: Any, weights: Any, again: bool) -> Any:
            if not output.requires_grad:
                return torch.zeros_like(leaf)
            options = {"retain_graph": True, "create_graph": again, "materialize_grads": True}
            return torch.autograd.grad(output, leaf, weights, **options)[0]

        def product(v: Array) -> Any:
            weights = torch.tensor(np.array(v), dtype=leaf.dtype, device=leaf.device)
            return backward(gradient(), weights, False).numpy(force=True)

        @functools.cache
        def gradient() -> Any:
            with torch.inference_mode(False), torch.enable_grad():
                return backward(value, None, True)

        with torch.inference_mode(False), torch.enable_grad():
            with self._recorder:
                leaf, value = self._forward(x, args)
            sizes, number = _graph_sizes(value, leaf, self._recorder.types), value.item()
            self._recorder.types.clear()
            if self._first and not sizes and np.isfinite(number):
                self._check_constant(x, args, number)
        self._first = False
        dtype = _precision([value.dtype.itemsize if value.is_floating_point() else 8, *sizes])
        with np.errstate(over="ignore"):
            number = dtype(number)
        return _Expansion(x, args, number, lambda: gradient().numpy(force=True), product)

    def _check_constant(self, x: Array, args: Args, number: float) -> None:
        """Refuse a broken graph, whose zero gradient would pass for convergence."""
        nearby = x + 1e-3 * (1 + abs(x)) * np.cos(np.arange(x.size)).reshape(x.shape)
        if self._forward(nearby, args)[1].item() != number:
            raise ValueError(
                "f changes with x, but autograd sees no link between them. Avoid .item(), "
                ".detach() and NumPy in f, and give a model its parameters through "
                "torch.func.functional_call."
            )
