"""Two energies in 3-D, on linear tetrahedra that scikit-fem makes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import skfem

from ..matrix import elements
from ..workload import Workload

JITTER = 0.2  # of a cell's side, along each axis; no tetrahedron turns inside out


class Mesh(NamedTuple):
    nodes: np.ndarray  # a row of coordinates for each
    corners: np.ndarray  # four nodes for each tetrahedron
    slopes: np.ndarray  # the gradients of each one's four shape functions
    volumes: np.ndarray


def box(rng: np.random.Generator, cells: int, length: int = 1) -> Mesh:
    """A box of `length` x 1 x 1, with `cells` cubes to a unit and six tetrahedra to a cube.

    The nodes are shaken, those of a face within it. They are numbered at random within a moving
    window of one cross-section, so that the matrix has a band but no regular stencil.
    """
    sides = np.array([length, 1, 1])
    lattice = skfem.MeshTet.init_tensor(*(np.linspace(0, s, s * cells + 1) for s in sides))
    nodes = lattice.p.T
    inside = (nodes > 0) & (nodes < sides)
    order = np.argsort(nodes[:, 0] + 2 * rng.random(len(nodes)) / cells)
    nodes = (nodes + inside * rng.uniform(-JITTER, JITTER, nodes.shape) / cells)[order]
    corners = np.argsort(order)[lattice.t]
    corners = corners[:, np.argsort(corners.min(0), kind="stable")]
    mesh = skfem.MeshTet(np.ascontiguousarray(nodes.T), np.ascontiguousarray(corners))
    centroid = np.full((3, 1), 1 / 4), np.array([1 / 6])
    basis = skfem.Basis(mesh, skfem.ElementTetP1(), quadrature=centroid)
    slopes = np.stack([shape.grad[:, :, 0].T for (shape,) in basis.basis], axis=1)
    return Mesh(nodes, basis.element_dofs.T, slopes, basis.dx[:, 0])


def _numbered(free: np.ndarray) -> np.ndarray:
    """Count the free nodes from 0, and give the others -1."""
    return np.where(free, np.cumsum(free) - 1, -1)


def conduction(seed: int, m: int = 40) -> Workload:
    """Heat in a cube with cold walls, whose conductivity grows with the gradient. It is convex."""
    rng = np.random.default_rng(seed)
    mesh = box(rng, m + 1)
    unknown = _numbered(((mesh.nodes > 0) & (mesh.nodes < 1)).all(1))
    source = 200 * (1 + np.sin(mesh.nodes @ [5, 3, 4] + rng.random()))[mesh.corners].mean(1)

    def energy(u: Any, slopes: Any, volume: Any, source: Any) -> Any:
        square = 1 + ((u @ slopes) ** 2).sum()
        return volume * (square * jnp.sqrt(square) / 3 - source * u.mean())

    index = unknown[mesh.corners]
    return elements(energy, index, np.zeros(m**3), mesh.slopes, mesh.volumes, source)


def bar(seed: int, m: int = 14) -> Workload:
    """A neo-Hookean bar, four times as long as thick, held at one end and bent by its weight."""
    rng = np.random.default_rng(seed)
    mesh = box(rng, m, length=4)
    node = _numbered(mesh.nodes[:, 0] > 0)
    index = np.maximum(3 * node[mesh.corners][:, :, None] + [0, 1, 2], -1).reshape(-1, 12)
    weight = 6e-3 * (1 + rng.random()) * np.array([0, 0.5, 1])

    def energy(u: Any, slopes: Any, volume: Any) -> Any:
        u = u.reshape(4, 3)
        F = jnp.eye(3) + u.T @ slopes
        swelling = jnp.log(F[0] @ jnp.cross(F[1], F[2]))
        strain = ((F * F).sum() - 3) / 2 - swelling + 2 * swelling**2
        return volume * (strain + u.mean(0) @ weight)

    return elements(energy, index, np.zeros(3 * (node.max() + 1)), mesh.slopes, mesh.volumes)
