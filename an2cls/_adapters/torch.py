"""Derivatives of a PyTorch function."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.arguments import real_array, real_copy
from .._base.extras import require
from .._problem.automatic import Admit
from ..kernels.jit import Array
from .adapter import Adapter
from .program import (
    DOUBLE,
    Args,
    Expansion,
    CheckResults,
    Program,
    are_same,
    check_scalar,
    precision,
)
from .torch_graph import count_reads, has_own_backward, nodes_of, reaches, sizes_on_the_way
from .torch_tree import Tree, is_container

TYPE_WORDS = "dtype", "double", "float64"  # by which an error shows that f wants the other type
WRITE_WORDS = "leaf variable", "inplace", "in-place"  # or that it writes to x
FEW_READS = 3  # of tensors, beyond one for each unknown, that are no sign of a loop to a tolerance


def from_torch(f: Callable[..., Any], *, check: bool = True) -> dict[str, Callable[..., Any]]:
    """Differentiate a PyTorch function for `minimize`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a real scalar. x is a copy of an ``x0`` that is a module, or a
        dict, list or tuple of tensors. For an array it is a float64 tensor, or a float32 tensor
        if `f` refuses that, as a float32 model does. `args` are passed as they are.
    check : bool, default True
        Whether to compare the gradient with differences of `f` before a solve, and raise a
        ValueError if they disagree, as they do after ``.item()`` or ``.detach()``.

    Returns
    -------
    dict
        ``fun``, ``jac`` and ``hessp``, which take and return NumPy arrays shaped like x, or
        structures like it. At each point `f` runs once, and its graph serves the gradient and
        every product. If PyTorch has no second derivatives of `f`, or wrong ones, `minimize`
        uses the gradient alone, and ``hessp`` takes a difference.

    See Also
    --------
    from_jax, check_derivatives

    Notes
    -----
    Results come back as float32 if any step from x to the value is in float32. Neither ``x0``
    nor any ``.grad`` attribute is changed.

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


def _says(error: Exception, words: tuple[str, ...]) -> bool:
    return any(word in str(error).lower() for word in words)


class _Torch(Adapter):
    is_container = staticmethod(is_container)

    def program_of(self, x0: Any, structured: bool, args: Args, admit: Admit) -> Program:
        return _Program(self.f, x0, structured, args, admit)


class _Program(Program):
    """The gradient keeps its graph, so a product is one more backward pass."""

    modes = "twice", "twice, with plain attention"  # the fused kernels have no double backward
    advice = (
        "Avoid .item(), .detach(), torch.no_grad and NumPy in f. To fit a model, pass it as x0 "
        "and use the copy that f is given; vector_to_parameters cuts the link."
    )

    def __init__(self, f: Callable[..., Any], x0: Any, structured: bool, args: Args, admit: Admit):
        self._torch = torch = require("torch")
        self._f, self._args, self.structured, self.checks = f, args, structured, CheckResults()
        self._types, self._writes = (torch.float64, torch.float32), False
        with self._recording(None):
            if structured:
                self._original = Tree(x0)  # which f never sees
                self._tree = Tree(self._original.structure())
                self.x = admit(self._tree.packing.x)
            else:
                self.x = admit(real_copy(x0))
                self._tree = Tree(self.x)
            self.packing = self._tree.packing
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
        self._has_own_backward = has_own_backward(nodes)
        outside = self.structured and reaches(nodes, self._original.originals)
        sizes = sizes_on_the_way(value, nodes, self._tree.leaves(tensors))
        if self.structured and value.isfinite() and not sizes:
            raise ValueError(
                "autograd sees no link between f and its first argument, which is a copy of x0. "
                "Use that copy and not the original, and avoid .item(), .detach() and NumPy."
            )
        if outside:
            raise ValueError(
                "f uses parameters of x0 itself, which stay fixed. Use its first argument, which "
                "is a copy of x0, or .detach() the starting values if they are meant."
            )
        own = value.dtype.itemsize if value.is_floating_point() else DOUBLE
        self._dtype, self._inspected_type = precision([own, *sizes]), self._types[0]

    def _call(self, x: Array, args: Args) -> tuple[list[Any], Any]:
        torch, tensors = self._torch, self._tree.tensors(x, self._types[0])
        self._tree.load(tensors)
        try:
            value = self._f(self._tree.argument(tensors, self._writes), *args)
        except RuntimeError as error:
            if self._writes or not _says(error, WRITE_WORDS):
                raise
            self._writes = True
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
            if not (self._tree.has_untyped and _says(error, TYPE_WORDS)):
                raise
        self._types = self._types[::-1]
        try:
            return run()
        except Exception:
            self._types = self._types[::-1]
            raise

    def _forward(self, x: Array, args: Args) -> tuple[list[Any], Any]:
        return self._in_either_type(lambda: self._call(x, args))

    def expand(self, x: Array, args: Args, mode: str | None) -> Expansion:
        torch, tree, again = self._torch, self._tree, mode is not None

        def backward(outputs: list[Any], weights: list[Any], create: bool) -> Any:
            pairs = [pair for pair in zip(outputs, weights, strict=True) if pair[0].requires_grad]
            if not pairs:
                return [torch.zeros_like(tensor) for tensor in tensors]
            tree.load(tensors)
            options = {"retain_graph": again, "create_graph": create, "materialize_grads": True}
            linked, factors = zip(*pairs, strict=True)
            return torch.autograd.grad(linked, tree.leaves(tensors), factors, **options)

        def joined(parts: list[Any]) -> Any:
            flat = [part.to_dense().numpy(force=True).ravel() for part in parts]
            return np.concatenate(flat).reshape(x.shape)

        @functools.cache
        def gradient() -> Any:
            with self._recording(mode):
                return backward([value], [None], again)

        def product(v: Array) -> Any:
            parts = gradient()
            with self._recording(mode):
                return joined(backward(parts, tree.tensors(np.array(v), untyped), False))

        with self._recording(mode):
            tensors, value = self._forward(x, args)
            if (untyped := self._types[0]) != self._inspected_type:
                self._inspect_graph(x, args)
                tensors, value = self._forward(x, args)
        with np.errstate(over="ignore"):
            number = self._dtype(value.item())
        return Expansion(x, args, mode, number, lambda: joined(gradient()), product)

    def serves(self, args: Args) -> bool:
        return are_same(args, self._args)

    def is_approximate(self, args: Args) -> bool:
        if self._has_own_backward:
            return True
        with self._recording(None):
            reads = count_reads(lambda: self._forward(self.x, args))
        return reads > len(self._tree.unknowns) + FEW_READS

    def rebuild(self, x: Array, zero_fixed: bool) -> Any:
        with self._recording(None):
            return self._original.rebuild(x, zero_fixed)

    def flatten(self, structure: Any) -> Array:
        with self._recording(None):
            return Tree(structure).packing.x
