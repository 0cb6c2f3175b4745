"""The product with a limited-memory BFGS inverse."""

from .jit import Array, kernel, plus


@kernel
def _inner(v: Array, w: Array) -> float:
    total = 0.0
    for i in range(v.size):
        total = plus(total, v[i] * w[i])
    return total


@kernel
def _add(factor: float, v: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += factor * v[i]


@kernel
def two_loop(steps: Array, images: Array, scale: float, v: Array, parts: Array, out: Array) -> None:
    """Set out = M v, where M is scale·I updated with each pair in turn. Pairs have s·y = 1."""
    for i in range(out.size):
        out[i] = v[i]
    for j in range(parts.size - 1, -1, -1):
        parts[j] = _inner(steps[j], out)
        _add(-parts[j], images[j], out)
    for i in range(out.size):
        out[i] *= scale
    for j in range(parts.size):
        _add(parts[j] - _inner(images[j], out), steps[j], out)
