"""Find the soap film on a bent square of wire, with finite elements from scikit-fem.

    python examples/finite_elements.py     # 7 refinements, 16,129 unknowns
    python examples/finite_elements.py 4   # 225 unknowns

The wire lies on Scherk's minimal surface, u = log(cos y / cos x), so the answer is known.
"""

import argparse
import sys

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult
from skfem.helpers import dot

import an2cls

Array = NDArray[np.float64]


@skfem.Functional
def area(w: dict) -> Array:
    return np.sqrt(1 + dot(w["u"].grad, w["u"].grad))


@skfem.LinearForm
def first_variation(v: skfem.DiscreteField, w: dict) -> Array:
    slope = w["u"].grad
    return dot(slope, v.grad) / np.sqrt(1 + dot(slope, slope))


@skfem.BilinearForm
def second_variation(u: skfem.DiscreteField, v: skfem.DiscreteField, w: dict) -> Array:
    slope = w["u"].grad
    square = 1 + dot(slope, slope)
    return (dot(u.grad, v.grad) - dot(slope, u.grad) * dot(slope, v.grad) / square) / square**0.5


class SoapFilm:
    """The area of a graph over [-1, 1]², as a function of its heights at the interior nodes."""

    def __init__(self, refinements: int = 7) -> None:
        mesh = skfem.MeshTri().refined(refinements).scaled(2.0).translated((-1.0, -1.0))
        self.basis = skfem.Basis(mesh, skfem.ElementTriP1())
        self.free = self.basis.complement_dofs(self.basis.get_dofs())
        self.scherk = np.log(np.cos(mesh.p[1]) / np.cos(mesh.p[0]))
        self.spacing = 2 / 2**refinements
        self.x0 = np.zeros(self.free.size)

    def film(self, x: Array) -> skfem.DiscreteField:
        heights = self.scherk.copy()  # those on the boundary stay
        heights[self.free] = x
        return self.basis.interpolate(heights)

    def fun(self, x: Array) -> float:
        return area.assemble(self.basis, u=self.film(x))

    def jac(self, x: Array) -> Array:
        return first_variation.assemble(self.basis, u=self.film(x))[self.free]

    def hess(self, x: Array) -> sp.csr_matrix:
        return second_variation.assemble(self.basis, u=self.film(x))[self.free][:, self.free]

    def error(self, x: Array) -> float:
        return float(np.abs(x - self.scherk[self.free]).max())


def solve(problem: SoapFilm, disp: bool = False) -> OptimizeResult:
    return an2cls.minimize(problem.fun, problem.x0, jac=problem.jac, hess=problem.hess, disp=disp)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("refinements", type=int, nargs="?", default=7, choices=range(2, 11))

    problem = SoapFilm(parser.parse_args().refinements)
    result = solve(problem, disp=True)
    error = problem.error(result.x)
    print(f"\nArea {result.fun:.6f}; the nodes are within {error:.1e} of Scherk's surface.")
    return 0 if result.success and error < 0.05 * problem.spacing**2 else 1


if __name__ == "__main__":
    sys.exit(main())
