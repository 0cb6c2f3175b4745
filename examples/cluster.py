"""Relax a shaken Mackay icosahedron of Lennard-Jones atoms to its published energy.

    python examples/cluster.py     # 5 shells, 561 atoms
    python examples/cluster.py 2   # 2 shells, 55 atoms

This is a local relaxation from near the answer, not a global search. The energies are the lowest
known for these sizes, from the Cambridge Cluster Database (D. J. Wales, J. P. K. Doye and others).
"""

import argparse
import sys
from itertools import combinations, combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

import an2cls

Array = NDArray[np.float64]
GTOL = 1e-4  # much below this, the rounding error of the energy hides what a step gains
PUBLISHED = {1: -44.326801, 2: -279.248470, 3: -876.461207, 4: -2007.218985, 5: -3842.393626}


def icosahedron(shells: int) -> Array:
    """Sites one apart along each radius: shell k holds the sums of k corners of one face."""
    golden = (1 + 5**0.5) / 2
    rectangle = [(0, a, b * golden) for a in (-1, 1) for b in (-1, 1)]
    corners = np.vstack([np.roll(rectangle, turn, axis=1) for turn in range(3)])
    near = cdist(corners, corners) < 2.1
    faces = [face for face in combinations(range(12), 3) if near[np.ix_(face, face)].all()]
    sums = {
        terms
        for face in faces
        for k in range(shells + 1)
        for terms in combinations_with_replacement(face, k)
    }
    return np.array([corners[list(t)].sum(axis=0) for t in sorted(sums)]) / np.hypot(1, golden)


class Cluster:
    """Σ 4(r⁻¹² - r⁻⁶) over all pairs of atoms, with no cut-off.

    A pair at offset d pulls with force a·d, and has stiffness a·I + b·ddᵀ. The tables of a and b
    are computed once a point, and that of b only if second derivatives are wanted there.
    """

    def __init__(self, shells: int = 5, shake: float = 0.1) -> None:
        self.shells = shells
        sites = 1.08 * icosahedron(shells).ravel()
        self.x0 = sites + np.random.default_rng(0).uniform(-shake, shake, sites.size)
        self.point = np.empty(0)
        self.b: Array | None = None

    def move_to(self, x: Array) -> None:
        if not np.array_equal(x, self.point):
            self.point, self.b = x.copy(), None
            self.atoms = self.point.reshape(-1, 3)
            squares = cdist(self.atoms, self.atoms, "sqeuclidean")
            np.fill_diagonal(squares, np.inf)
            self.r2 = np.reciprocal(squares, out=squares)  # r⁻²
            self.r6 = self.r2 * self.r2 * self.r2
            self.a = (24 - 48 * self.r6) * self.r6 * self.r2

    def stiffening(self, x: Array) -> Array:
        self.move_to(x)
        if self.b is None:
            self.b = (672 * self.r6 - 192) * self.r6 * self.r2 * self.r2
        return self.b

    @staticmethod
    def pull(weights: Array, y: Array) -> Array:
        """Σⱼ weightsᵢⱼ·(yᵢ - yⱼ) for each atom i."""
        sums = weights @ np.column_stack([y, np.ones(len(y))])
        return (sums[:, 3:] * y - sums[:, :3]).ravel()

    def fun(self, x: Array) -> float:
        self.move_to(x)
        return 2 * float(np.sum(self.r6 * (self.r6 - 1)))

    def jac(self, x: Array) -> Array:
        self.move_to(x)
        return self.pull(self.a, self.atoms)

    def hessp(self, x: Array, v: Array) -> Array:
        b, atoms, v = self.stiffening(x), self.atoms, v.reshape(-1, 3)
        own, one = np.sum(atoms * v, axis=1), np.ones(len(v))
        # (xᵢ - xⱼ)·(vᵢ - vⱼ) for all pairs, multiplied out
        stretch = np.column_stack([own, one, atoms, v]) @ np.vstack([one, own, -v.T, -atoms.T])
        stretch *= b
        return self.pull(self.a, v) + self.pull(stretch, atoms)

    def hess(self, x: Array) -> Array:
        """The whole matrix, for methods that factorise it."""
        b, n = self.stiffening(x), len(self.atoms)
        offsets = [np.subtract.outer(axis, axis) for axis in self.atoms.T]
        matrix = np.empty((n, 3, n, 3))
        for i, j in combinations_with_replacement(range(3), 2):
            block = -b * offsets[i] * offsets[j] - (self.a if i == j else 0)
            np.fill_diagonal(block, -block.sum(axis=1))
            matrix[:, i, :, j] = matrix[:, j, :, i] = block
        return matrix.reshape(x.size, x.size)

    def optimum(self) -> float:
        return PUBLISHED[self.shells]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shells", type=int, nargs="?", default=5, choices=PUBLISHED)

    problem = Cluster(parser.parse_args().shells)
    result = an2cls.minimize(
        problem.fun, problem.x0, jac=problem.jac, hessp=problem.hessp, gtol=GTOL, disp=True
    )
    atoms, optimum = problem.x0.size // 3, problem.optimum()
    print(f"\nEnergy of {atoms} atoms {result.fun:.6f}; the published one is {optimum:.6f}.")
    return 0 if result.success and abs(result.fun - optimum) < 1e-6 else 1


if __name__ == "__main__":
    sys.exit(main())
