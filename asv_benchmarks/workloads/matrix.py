"""Three finite-element energies, for which a user would have a sparse Hessian."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from .workload import Workload


def elements(energy: Callable[..., Any], index: np.ndarray, x0: np.ndarray, *data: Any) -> Workload:
    """Sum energy(x[row], *data) over the rows of `index`. An index of -1 is a value held at 0."""
    n, k = x0.size, index.shape[1]
    rows, columns = np.repeat(index, k, 1).ravel(), np.tile(index, k).ravel()
    free = (rows >= 0) & (columns >= 0)
    keys, slot = np.unique(rows[free].astype(np.int64) * n + columns[free], return_inverse=True)
    pattern = (keys % n).astype(np.int32), np.searchsorted(keys // n, np.arange(n + 1)).astype("i4")
    blocks = jax.jit(lambda x: jax.vmap(jax.hessian(energy))(jnp.append(x, 0.0)[index], *data))

    def hess(x: np.ndarray) -> Any:
        values = np.bincount(slot, np.asarray(blocks(x)).ravel()[free])
        return sp.csr_array((values, *pattern), shape=(n, n))

    return Workload(lambda x: jax.vmap(energy)(jnp.append(x, 0.0)[index], *data).sum(), x0, hess)


def _triangles(m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the corners of a square's triangles, their unknowns, and the nodes' coordinates."""
    node = np.arange((m + 2) ** 2).reshape(m + 2, m + 2)
    a, b, c, d = (p.ravel() for p in (node[:-1, :-1], node[1:, :-1], node[:-1, 1:], node[1:, 1:]))
    corners = np.vstack([np.column_stack([a, b, c]), np.column_stack([d, c, b])])
    unknown = np.pad(np.arange(m * m).reshape(m, m), 1, constant_values=-1).ravel()
    return corners, unknown[corners], np.indices(node.shape).reshape(2, -1) / (m + 1)


def surface(seed: int, m: int = 150) -> Workload:
    """The soap film on a wavy wire."""
    corners, index, (s, t) = _triangles(m)
    phase = np.random.default_rng(seed).random()
    wire = 0.3 * np.sin(6 * s + phase) * np.cos(5 * t)

    def area(u: Any, base: Any) -> Any:
        z = (u + base) * (m + 1)
        return jnp.sqrt(1 + (z[1] - z[0]) ** 2 + (z[2] - z[0]) ** 2)

    return elements(area, index, np.zeros(m * m), wire[corners])


def phases(seed: int, m: int = 150) -> Workload:
    """A double-well field under a smooth force, from a small random start."""
    corners, index, (s, t) = _triangles(m)
    force = 60 * np.sin(5 * s) * np.cos(7 * t)

    def energy(u: Any, force: Any) -> Any:
        well = (100 * (u * u - 1) ** 2 - force * u).mean() / (m + 1) ** 2
        return ((u[1] - u[0]) ** 2 + (u[2] - u[0]) ** 2) / 2 + well

    x0 = 1e-3 * np.random.default_rng(seed).standard_normal(m * m)
    return elements(energy, index, x0, force[corners])


def beam(seed: int, m: int = 20) -> Workload:
    """A neo-Hookean cantilever, eight times as long as thick, that sags under its weight."""
    node = np.arange((8 * m + 1) * (m + 1)).reshape(-1, m + 1) - (m + 1)  # the wall is negative
    a, b, c, d = (p.ravel() for p in (node[:-1, :-1], node[1:, :-1], node[:-1, 1:], node[1:, 1:]))
    corners = np.vstack([np.column_stack([a, b, c]), np.column_stack([d, c, b])])
    index = np.maximum(2 * corners[:, :, None] + [0, 1], -1).reshape(-1, 6)
    weight = 3e-3 * (1 + np.random.default_rng(seed).random())

    def energy(u: Any, side: Any) -> Any:
        u = u.reshape(3, 2)
        F = jnp.eye(2) + side * m * (u[1:] - u[0])
        volume = jnp.log(F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0])
        return (F * F).sum() / 2 - 1 - volume + 2 * volume**2 + weight * u[:, 1].mean()

    return elements(energy, index, np.zeros(16 * m * (m + 1)), np.repeat([1.0, -1.0], len(a)))
