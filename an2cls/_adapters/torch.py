"""Derivatives of a PyTorch function."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arguments import real_array
from .._base.extras import require
from ..kernels.jit import Array
from .expansion import Adapter, Args, Expansion, check_scalar, checked_function, precision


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
    return Adapter(_Torch(checked_function(f)).expand).keywords()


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
        self._torch = torch = require("torch")
        self._recorder = _type_recorder(torch)
        self._f, self._types, self._first = f, (torch.float64, torch.float32), True

    def _call(self, x: Array, args: Args, dtype: Any) -> tuple[Any, Any]:
        torch = self._torch
        leaf = torch.tensor(x, dtype=dtype, requires_grad=True)
        value = self._f(leaf.clone(), *args)
        if not torch.is_tensor(value):
            value = torch.tensor(real_array(value, "what f returns"))
        check_scalar(value.shape, value.is_complex())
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

    def expand(self, x: Array, args: Args) -> Expansion:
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
        dtype = precision([value.dtype.itemsize if value.is_floating_point() else 8, *sizes])
        with np.errstate(over="ignore"):
            number = dtype(number)
        return Expansion(x, args, number, lambda: gradient().numpy(force=True), product)

    def _check_constant(self, x: Array, args: Args, number: float) -> None:
        """Refuse a broken graph, whose zero gradient would pass for convergence."""
        nearby = x + 1e-3 * (1 + abs(x)) * np.cos(np.arange(x.size)).reshape(x.shape)
        if self._forward(nearby, args)[1].item() != number:
            raise ValueError(
                "f changes with x, but autograd sees no link between them. Avoid .item(), "
                ".detach() and NumPy in f, and give a model its parameters through "
                "torch.func.functional_call."
            )
