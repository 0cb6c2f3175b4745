"""Lennard-Jones atoms that start in a plane, which no force takes them out of.

The local minimisers are too many to list, so the gap is measured to the one that a reference
descent reaches from the point. The pair energy is r⁻¹² - 2 r⁻⁶, whose least value is -1 at r = 1.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from .case import Array, Case, pick

LONGEST_STEP, LONGEST_BOND = 0.1, 3.0


def _inverse_sixth_powers(x: Array) -> Array:
    return pdist(x.reshape(-1, 3), "sqeuclidean") ** -3


def energy(x: Array) -> float:
    q = _inverse_sixth_powers(x)
    return (q * (q - 2)).sum()


def _pairs(x: Array) -> tuple[Array, Array, Array]:
    """Each pair's separation, and two derivatives of its energy with respect to r² / 2."""
    separation = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
    squared = (separation**2).sum(2)
    np.fill_diagonal(squared, np.inf)
    q = squared**-3
    return separation, 12 * q * (1 - q) / squared, q * (168 * q - 96) / squared**2


def gradient(x: Array) -> Array:
    separation, first, _ = _pairs(x)
    return np.einsum("ij,ija->ia", first, separation).ravel()


def hessian(x: Array) -> Array:
    separation, first, second = _pairs(x)
    blocks = -np.einsum("ij,ija,ijb->ijab", second, separation, separation)
    blocks -= first[..., None, None] * np.eye(3)
    blocks[np.diag_indices(len(blocks))] = -blocks.sum(1)
    return blocks.transpose(0, 2, 1, 3).reshape(x.size, x.size)


def _decrease(x: Array, y: Array) -> float:
    """energy(x) - energy(y), pair by pair."""
    p, q = _inverse_sixth_powers(x), _inverse_sixth_powers(y)
    return float((p - q) @ (p + q - 2))


def _lower_point(x: Array) -> Array | None:
    """Search along a modified Newton step, and failing that along the least curvature."""
    values, vectors = np.linalg.eigh(hessian(x))
    newton = -vectors @ (gradient(x) @ vectors / np.maximum(abs(values), 1e-3))
    for step in (newton, vectors[:, 0], -vectors[:, 0]):
        step = step * LONGEST_STEP / max(LONGEST_STEP, abs(step).max())
        for length in 0.5 ** np.arange(12):
            if _decrease(x, x + length * step) > 1e-12:
                return x + length * step
    return None


def descend(x: Array) -> Array:
    """The local minimiser that short downhill steps lead to."""
    for _ in range(1000):
        if (lower := _lower_point(x)) is None:
            break
        x = lower
    return x


def gap(x: Array) -> float:
    """Infinite if the cluster is in pieces: they attract each other, however weakly."""
    bonded = squareform(pdist(x.reshape(-1, 3)) < LONGEST_BOND)
    if connected_components(bonded)[0] > 1 or not np.isfinite(energy(x)):
        return np.inf
    return _decrease(x, descend(x))


def planar_cluster(rng: np.random.Generator) -> Case:
    """A perturbed piece of the triangular lattice."""
    atoms = pick(rng, [4, 5, 7, 13, 19])
    i, j = np.indices((7, 7)).reshape(2, -1) - 3
    order = np.argsort(i * i + i * j + j * j, kind="stable")[:atoms]
    plane = np.column_stack([i + j / 2, j * 3**0.5 / 2])[order]
    plane += 0.05 * rng.standard_normal(plane.shape)
    x0 = np.column_stack([plane, np.zeros(atoms)]).ravel()
    return Case(f"cluster n={x0.size}", energy, gradient, hessian, x0, gap)
