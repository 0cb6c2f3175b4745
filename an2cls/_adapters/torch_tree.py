"""The unknowns of a PyTorch function: tensors and modules, in dicts, lists and the like."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping, ValuesView
from numbers import Number
from typing import Any

import numpy as np

from .._base.extras import require
from ..kernels.jit import Array
from .packing import Packing, like
from .program import precision


def is_container(x0: Any) -> bool:
    kinds = Mapping, list, tuple, Iterator, ValuesView, require("torch").nn.Module
    return isinstance(x0, kinds) or dataclasses.is_dataclass(x0)


def _map(change: Callable[[Any], Any], node: Any) -> Any:
    """Return new containers like those of `node`, with each leaf changed. A module is a leaf."""
    if isinstance(node, Mapping):
        mapping = copy.copy(node) if isinstance(node, dict) else {}
        mapping.update({key: _map(change, child) for key, child in node.items()})
        return mapping
    if isinstance(node, list | tuple | Iterator | ValuesView):
        children = [_map(change, child) for child in node]
        if hasattr(node, "_make"):
            return node._make(children)
        return tuple(children) if isinstance(node, tuple) else children
    if dataclasses.is_dataclass(node) and not isinstance(node, require("torch").nn.Module | type):
        record = copy.copy(node)
        for field in dataclasses.fields(node):
            object.__setattr__(record, field.name, _map(change, getattr(node, field.name)))
        return record
    return change(node)


class TorchUnknowns:
    """A private copy of x0, into whose tensors each point is loaded."""

    def __init__(self, x0: Any):
        self._torch = require("torch")
        self._copies: dict[Any, Any] = {}  # The keys are ids, as in `deepcopy`, or memory.
        self._tensors_by_id: dict[int, Any] = {}
        self._untyped: dict[int, Any] = {}  # Numbers and NumPy arrays, by the id of their tensor.
        self._fixed: list[Any] = []
        self._in_modules: set[int] = set()
        self._buffers: list[tuple[Any, str, Any]] = []
        self.originals: list[Any] = []  # These are the caller's own parameters.
        self._root = _map(self._copy, x0)
        self.tensors = list(self._tensors_by_id.values())
        self.packing = Packing(tensor.detach().cpu() for tensor in self.tensors)
        self.has_untyped = bool(self._untyped)
        self._loaded: list[Any] = []

    def _copy(self, leaf: Any) -> Any:
        torch = self._torch
        if isinstance(leaf, torch.nn.Module):
            return self._copy_module(leaf)
        if isinstance(leaf, torch.nn.Parameter):
            self.originals.append(leaf)
            return self._register(copy.deepcopy(leaf, self._copies), leaf.requires_grad)
        if torch.is_tensor(leaf):
            return self._copy_tensor(leaf)
        if not isinstance(leaf, Number | np.ndarray) or np.asarray(leaf).dtype.kind not in "iufc":
            return leaf
        tensor = torch.tensor(np.array(leaf) * np.float64(1))
        self._untyped[id(tensor)] = leaf
        return self._register(tensor, True)

    def _copy_tensor(self, leaf: Any) -> Any:
        """Two views of the same memory are tied, as in a `state_dict`. One tensor that is given
        twice is only a value that two unknowns start from."""
        memory = leaf.data_ptr(), leaf.dtype, leaf.shape, leaf.stride()
        original, tensor = self._copies.get(memory, (leaf, None))
        if original is leaf:
            tensor = leaf.detach().clone()
            self._copies[memory] = leaf, tensor
        return self._register(tensor, leaf.is_floating_point() or leaf.is_complex())

    def _copy_module(self, module: Any) -> Any:
        # `deepcopy` refuses the results of a forward pass, and compressed sparse tensors.
        torch = self._torch
        for part in module.modules():
            for kept in filter(torch.is_tensor, (*vars(part).values(), *part.buffers(False))):
                if not kept.is_leaf or kept.layout != torch.strided:
                    self._copies[id(kept)] = kept.detach().clone()
        self.originals += module.parameters()
        module = copy.deepcopy(module, self._copies)
        for parameter in module.parameters():
            self._in_modules.add(id(self._register(parameter, parameter.requires_grad)))
        for part in module.modules():
            self._buffers += [(part, *named) for named in part.named_buffers(recurse=False)]
        return module

    def _register(self, tensor: Any, is_unknown: bool) -> Any:
        if not is_unknown:
            self._fixed.append(tensor)
        elif tensor.is_complex():
            raise TypeError(f"x0 must be real numbers, not {tensor.dtype}")
        else:
            precision([tensor.dtype.itemsize])
            self._tensors_by_id[id(tensor)] = tensor.requires_grad_()
        return tensor

    def split(self, x: Array, untyped: Any) -> list[Any]:
        """Split x into a tensor for each unknown. `untyped` is the type of those that had none."""
        return [
            self._torch.tensor(
                part, dtype=untyped if id(old) in self._untyped else old.dtype, device=old.device
            )
            for old, part in zip(self.tensors, self.packing.split(x), strict=True)
        ]

    def load(self, tensors: list[Any]) -> None:
        """Give the unknowns these values. A graph is valid only while its values are loaded."""
        if tensors is not self._loaded:
            for unknown, tensor in zip(self.tensors, tensors, strict=True):
                unknown.data = tensor.detach()
            self._loaded = tensors

    def leaves(self, tensors: list[Any]) -> list[Any]:
        """Return the leaves of the graph at a point. A module has the same ones at every point."""
        return [
            old if id(old) in self._in_modules else new.requires_grad_()
            for old, new in zip(self.tensors, tensors, strict=True)
        ]

    def argument(self, tensors: list[Any], writable: bool) -> Any:
        """Return what f is given. What it does to buffers is gone at its next call."""
        for part, name, buffer in self._buffers:
            setattr(part, name, buffer.clone())
        given = {
            id(old): new.clone() if writable else new
            for old, new in zip(self.tensors, self.leaves(tensors), strict=True)
        }
        return _map(lambda leaf: given.get(id(leaf), leaf), self._root)

    def structure(self) -> Any:
        """Return the copy of x0, with each leaf of the type that it had there."""

        def restore(leaf: Any) -> Any:
            if id(leaf) in self._untyped:
                return like(self._untyped[id(leaf)], leaf.numpy(force=True))
            return leaf.detach() if type(leaf) is self._torch.Tensor else leaf

        return _map(restore, self._root)

    def rebuild(self, x: Array, zero_fixed: bool) -> Any:
        """Return a structure that holds x, and shares nothing with this one."""
        duplicate = TorchUnknowns(self.structure())
        duplicate.load(duplicate.split(x, self._torch.float64))
        for tensor in duplicate._fixed if zero_fixed else ():
            tensor.data = self._torch.zeros_like(tensor)
        return duplicate.structure()
