"""Derivatives of a PyTorch function."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.arguments import real_array, real_copy
from .._base.extras import require
from .._problem.automatic import Projection
from ..kernels.jit import Array
from .adapter import Adapter
from .program import (
    DOUBLE,
    Args,
    CheckResults,
    Evaluation,
    Program,
    are_same,
    check_scalar,
    precision,
)
from .torch_graph import count_reads, has_custom_backward, item_sizes, nodes_of, reaches
from .torch_tree import TorchUnknowns, is_container

# PyTorch raises RuntimeError for most faults, so only the message shows that f needs the other
# floating type, or that it writes to x.
TYPE_ERROR_WORDS = "dtype", "double", "float64"
IN_PLACE_ERROR_WORDS = "leaf variable", "inplace", "in-place"
# Logging may read each unknown, and a few other tensors. A loop to a tolerance reads more.
MAX_LOGGING_READS = 3


def from_torch(f: Callable[..., Any], *, check: bool = True) -> dict[str, Callable[..., Any]]:
    """Differentiate a PyTorch function for `minimize`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a real scalar. If ``x0`` is a module, or a dict, list or tuple of
        tensors, x is a copy of it. If ``x0`` is an array, x is a float64 tensor, or a float32
        tensor if `f` fails with float64, as a float32 model does. `args` are passed unchanged.
    check : bool, default True
        Whether to compare the gradient with differences of `f` before a solve, and raise a
        ValueError if they disagree, as they do after ``.item()`` or ``.detach()``.

    Returns
    -------
    dict
        The functions ``fun``, ``jac`` and ``hessp``, which you unpack into `minimize` with ``**``.
        They work on NumPy arrays shaped like x, or on structures like it. `f` runs once at each
        point, and its autograd graph is reused for the gradient and for every Hessian-vector
        product. If PyTorch has no second derivatives of `f`, or wrong ones, `minimize` uses the
        gradient alone, and ``hessp`` takes a finite difference of the gradient.

    See Also
    --------
    from_jax, check_derivatives

    Notes
    -----
    Results come back as float32 if any operation between x and the value is in float32. Neither
    ``x0`` nor any ``.grad`` attribute is changed.

    Examples
    --------
    >>> import an2cls
    >>> problem = an2cls.from_torch(lambda x: (x.exp() - 2 * x).sum())
    >>> an2cls.minimize(x0=[0.0, 1.0], **problem).x.round(3)
    array([0.693, 0.693])
    """
    adapter = _Torch(f, check)
    require("torch")
    return adapter.keywords()


def _mentions(error: Exception, words: tuple[str, ...]) -> bool:
    return any(word in str(error).lower() for word in words)


class _Torch(Adapter):
    is_container = staticmethod(is_container)

    def program_of(self, x0: Any, structured: bool, args: Args, project: Projection) -> Program:
        return _TorchProgram(self.f, x0, structured, args, project)


class _TorchProgram(Program):
    """The gradient keeps its graph, so a product is one more backward pass."""

    # The fused attention kernels have no double backward, so the second mode turns them off.
    modes = "double backward", "double backward with math attention"
    advice = (
        "Avoid .item(), .detach(), torch.no_grad and NumPy in f. To fit a model, pass it as x0 "
        "and use the copy that f is given; vector_to_parameters cuts the link."
    )

    def __init__(
        self, f: Callable[..., Any], x0: Any, structured: bool, args: Args, project: Projection
    ):
        self._torch = torch = require("torch")
        self._f, self._args, self.structured, self.checks = f, args, structured, CheckResults()
        self._types, self._writes_to_x = (torch.float64, torch.float32), False
        with self._recording(None):
            if structured:
                self._original = TorchUnknowns(x0)  # This copy is never given to f.
                self._unknowns = TorchUnknowns(self._original.structure())
                self.x = project(self._unknowns.packing.x)
            else:
                self.x = project(real_copy(x0))
                self._unknowns = TorchUnknowns(self.x)
            self.packing = self._unknowns.packing
            self._in_either_type(lambda: self._inspect_graph(self.x, args))

    @contextlib.contextmanager
    def _recording(self, mode: str | None) -> Iterator[None]:
        with self._torch.inference_mode(False), self._torch.enable_grad():
            if mode == self.modes[-1]:
                attention = require("torch.nn.attention")
                with attention.sdpa_kernel(attention.SDPBackend.MATH):
                    yield
            else:
                yield

    def _inspect_graph(self, x: Array, args: Args) -> None:
        """Run f forward and backward, to find its precision and whether it depends on x."""
        tensors, value = self._call(x, args)
        nodes = nodes_of(value)
        self._has_custom_backward = has_custom_backward(nodes)
        uses_original = self.structured and reaches(nodes, self._original.originals)
        sizes = item_sizes(value, nodes, self._unknowns.leaves(tensors))
        if self.structured and value.isfinite() and not sizes:
            raise ValueError(
                "autograd sees no link between f and its first argument, which is a copy of x0. "
                "Use that copy and not the original, and avoid .item(), .detach() and NumPy."
            )
        if uses_original:
            raise ValueError(
                "f uses parameters of x0 itself, which stay fixed. Use its first argument, which "
                "is a copy of x0, or .detach() the starting values if they are meant."
            )
        own = value.dtype.itemsize if value.is_floating_point() else DOUBLE
        self._dtype, self._inspected_type = precision([own, *sizes]), self._types[0]

    def _call(self, x: Array, args: Args) -> tuple[list[Any], Any]:
        torch, tensors = self._torch, self._unknowns.split(x, self._types[0])
        self._unknowns.load(tensors)
        try:
            value = self._f(self._unknowns.argument(tensors, self._writes_to_x), *args)
        except RuntimeError as error:
            if self._writes_to_x or not _mentions(error, IN_PLACE_ERROR_WORDS):
                raise
            self._writes_to_x = True
            return self._call(x, args)
        if not torch.is_tensor(value):
            value = torch.tensor(real_array(value, "what f returns"))
        check_scalar(value.shape, value.is_complex())
        return tensors, value.reshape(())

    def _in_either_type(self, run: Callable[[], Any]) -> Any:
        """Call `run`, and again with the other floating type if its error is about types."""
        try:
            return run()
        except Exception as error:
            if not (self._unknowns.has_untyped and _mentions(error, TYPE_ERROR_WORDS)):
                raise
        self._types = self._types[::-1]
        try:
            return run()
        except Exception:
            self._types = self._types[::-1]
            raise

    def _forward(self, x: Array, args: Args) -> tuple[list[Any], Any]:
        return self._in_either_type(lambda: self._call(x, args))

    def evaluate(self, x: Array, args: Args, mode: str | None) -> Evaluation:
        torch, unknowns, retain = self._torch, self._unknowns, mode is not None

        def backward(outputs: list[Any], weights: list[Any], create: bool) -> Any:
            pairs = [pair for pair in zip(outputs, weights, strict=True) if pair[0].requires_grad]
            if not pairs:
                return [torch.zeros_like(tensor) for tensor in tensors]
            unknowns.load(tensors)
            options = {"retain_graph": retain, "create_graph": create, "materialize_grads": True}
            linked, factors = zip(*pairs, strict=True)
            return torch.autograd.grad(linked, unknowns.leaves(tensors), factors, **options)

        def joined(parts: list[Any]) -> Any:
            flat = [part.to_dense().numpy(force=True).ravel() for part in parts]
            return np.concatenate(flat).reshape(x.shape)

        @functools.cache
        def gradient() -> Any:
            with self._recording(mode):
                return backward([value], [None], retain)

        def product(v: Array) -> Any:
            parts = gradient()
            with self._recording(mode):
                return joined(backward(parts, unknowns.split(np.array(v), untyped), False))

        with self._recording(mode):
            tensors, value = self._forward(x, args)
            if (untyped := self._types[0]) != self._inspected_type:
                self._inspect_graph(x, args)
                tensors, value = self._forward(x, args)
        with np.errstate(over="ignore"):
            number = self._dtype(value.item())
        return Evaluation(x, args, mode, number, lambda: joined(gradient()), product)

    def is_valid_for(self, args: Args) -> bool:
        return are_same(args, self._args)

    def is_approximate(self, args: Args) -> bool:
        if self._has_custom_backward:
            return True
        with self._recording(None):
            reads = count_reads(lambda: self._forward(self.x, args))
        return reads > len(self._unknowns.tensors) + MAX_LOGGING_READS

    def rebuild(self, x: Array, zero_fixed: bool) -> Any:
        with self._recording(None):
            return self._original.rebuild(x, zero_fixed)

    def flatten(self, structure: Any) -> Array:
        with self._recording(None):
            return TorchUnknowns(structure).packing.x
