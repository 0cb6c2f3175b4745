"""Poses (x, y, heading) in the plane, from measurements of one pose in the frame of another.

All residuals have weight 1. No pose is held fixed, so three directions leave the cost unchanged.
"""

from pathlib import Path

import numpy as np

from ..verdicts.case import Array
from .problem import BlockRows, Problem


def _relative(poses: Array, edges: np.ndarray) -> Array:
    """Return the second pose of each edge in the frame of the first, with the edges last."""
    first, second = poses.T.take(edges[:, 0], axis=1), poses.T.take(edges[:, 1], axis=1)
    c, s = np.cos(poses[:, 2])[edges[:, 0]], np.sin(poses[:, 2])[edges[:, 0]]
    dx, dy, turn = second - first
    return np.array([c * dx + s * dy, c * dy - s * dx, turn])


def _problem(start: Array, edges: np.ndarray, measured: Array) -> Problem:
    pattern = BlockRows((3 * edges[..., None] + np.arange(3)).reshape(-1, 6), 3, start.size)

    def residuals(x: Array) -> Array:
        error = _relative(x.reshape(-1, 3), edges) - measured
        error[2] -= 2 * np.pi * np.round(error[2] / (2 * np.pi))
        return error.ravel(order="F")

    def jacobian(x: Array) -> Array:
        ahead, aside, _ = _relative(x.reshape(-1, 3), edges)
        c, s = np.cos(x[2::3])[edges[:, 0]], np.sin(x[2::3])[edges[:, 0]]
        zero, one = np.zeros_like(c), np.ones_like(c)
        rows = [
            [-c, -s, aside, c, s, zero],
            [s, -c, -ahead, -s, c, zero],
            [zero, zero, -one, zero, zero, one],
        ]
        return pattern.matrix(np.array(rows))

    name = f"pose graph, {len(start):,} poses and {len(edges):,} edges"
    return Problem(name, residuals, jacobian, start.ravel())


def read(path: Path) -> Problem:
    """Read the lines VERTEX2 and EDGE2 of a file in TORO's format, with poses numbered from 0."""
    lines = [line.split() for line in path.read_text().splitlines()]
    vertices = np.array([words[1:5] for words in lines if words[:1] == ["VERTEX2"]], float)
    edges = np.array([words[1:6] for words in lines if words[:1] == ["EDGE2"]], float)
    start = vertices[vertices[:, 0].argsort(), 1:]
    return _problem(start, edges[:, :2].astype(int), edges[:, 2:].T)


def _chained(moves: Array) -> Array:
    """Return the poses that follow from the origin by relative `moves`, which are columns."""
    heading = np.append(0, moves[2].cumsum())
    place = np.append(0, ((moves[0] + 1j * moves[1]) * np.exp(1j * heading[:-1])).cumsum())
    return np.column_stack([place.real, place.imag, heading])


def synthetic(seed: int, poses: int = 10_000) -> Problem:
    """A random walk on a square grid, with an edge to the last two visits of each place.

    The start follows the noisy odometry, so its error grows along the walk.
    """
    rng = np.random.default_rng(seed)
    half_side, place, heading = np.sqrt(poses) / 4, 0j, 1 + 0j
    visits, closures, truth = {}, [], np.empty((poses, 3))
    for i in range(poses):
        earlier = visits.setdefault(place, [])
        closures += [(j, i) for j in earlier[-2:]]
        earlier.append(i)
        heading *= rng.choice([1, 1j, -1j], p=[0.7, 0.15, 0.15])
        while max(abs((place + heading).real), abs((place + heading).imag)) > half_side + 1:
            heading *= 1j
        truth[i] = place.real, place.imag, np.angle(heading)
        place += heading
    edges = np.array([(i, i + 1) for i in range(poses - 1)] + closures)
    measured = rng.normal(_relative(truth, edges), [[0.05], [0.05], [0.005]])
    return _problem(_chained(measured[:, : poses - 1]), edges, measured)
