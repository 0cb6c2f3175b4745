"""What the graph of a PyTorch value shows of the function that made it."""

from collections.abc import Callable
from typing import Any

from .._base.extras import require

READS = "item", "tolist", "numpy", "__bool__", "__float__"  # These give a tensor's values.


def nodes_of(value: Any) -> set[Any]:
    found, waiting = set(), [value.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in found:
            found.add(node)
            waiting += [source for source, _ in node.next_functions]
    return found


def item_sizes(value: Any, nodes: set[Any], unknowns: list[Any]) -> list[int]:
    """List the bytes per real number of the tensors between the unknowns and `value`, if any.

    A backward pass visits just those, with gradients of their types. It uses up the graph.
    """
    sizes: list[int] = []

    def note(gradients: tuple[Any, ...]) -> None:
        sizes.extend(g.dtype.to_real().itemsize for g in gradients if g is not None)

    if value.requires_grad:
        hooks = [node.register_prehook(note) for node in nodes]
        try:
            note(require("torch").autograd.grad(value, unknowns, allow_unused=True))
        finally:  # The nodes behind the user's data outlive this graph.
            for hook in hooks:
                hook.remove()
    return sizes


def reaches(nodes: set[Any], tensors: list[Any]) -> bool:
    """Whether the graph leads back to one of these leaves."""
    leaves = {id(getattr(node, "variable", None)) for node in nodes}
    return any(id(tensor) in leaves for tensor in tensors)


def has_custom_backward(nodes: set[Any]) -> bool:
    """Whether a `torch.autograd.Function` has a part in the graph."""
    kind = require("torch").autograd.function.BackwardCFunction
    return any(isinstance(node, kind) for node in nodes)


def count_reads(run: Callable[[], Any]) -> int:
    """Count how often `run` takes values out of tensors, as a loop to a tolerance must."""
    names = []

    class Counter(require("torch").overrides.TorchFunctionMode):  # type: ignore[misc]
        def __torch_function__(self, func: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            names.append(getattr(func, "__name__", ""))
            return func(*args, **(kwargs or {}))

    with Counter():
        run()
    return sum(name in READS for name in names)
