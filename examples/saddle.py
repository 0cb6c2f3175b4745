"""A double-well energy on which SciPy's Krylov Newton methods report success at a saddle.

    python examples/saddle.py

The load pushes the left half of a sheet into one well and the right half into the other. From
u = 0 every gradient, and so every Krylov space, is odd about the middle. Among such states the
best has a wall between the wells, but the whole sheet does better in a single well, and the
direction that leads there is even. Only a search for negative curvature can find it.
"""

import sys

import numpy as np
import scipy.optimize
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator, eigsh

import an2cls

Vector = NDArray[np.float64]


class DoubleWell:
    """E(u) = ∫ κ|∇u|²/2 + (u² - 1)²/4 - load·u on the unit square, with free edges.

    The unknowns are x = h·u on a `side` x `side` grid of spacing h, so that the Hessian's
    eigenvalues are those of -κΔ + 3u² - 1 on any grid.
    """

    def __init__(self, side: int = 40, kappa: float = 0.08, load: float = 0.1) -> None:
        self.side, self.kappa, self.h = side, kappa, 1 / side
        self.x0 = np.zeros(side * side)
        position = self.h * (np.arange(side) - (side - 1) / 2)
        bump = np.exp(-50 * np.add.outer((position - 0.1) ** 2, (position - 0.25) ** 2))
        self.load = load * (bump - bump[:, ::-1]).ravel()

    def stiffness(self, v: Vector) -> Vector:
        u = np.pad(v.reshape(self.side, self.side), 1, mode="edge")
        neighbours = (u[1:-1, 2:] + u[1:-1, :-2]) + (u[2:, 1:-1] + u[:-2, 1:-1])
        return self.kappa / self.h**2 * (4 * v - neighbours.ravel())

    def fun(self, x: Vector) -> float:
        u = x / self.h
        density = u * (self.stiffness(u) / 2 - self.load) + (u * u - 1) ** 2 / 4
        return self.h**2 * float(density.sum())

    def jac(self, x: Vector) -> Vector:
        u = x / self.h
        return self.h * (self.stiffness(u) + u * (u * u - 1) - self.load)

    def hessp(self, x: Vector, v: Vector) -> Vector:
        return self.stiffness(v) + (3 * (x / self.h) ** 2 - 1) * v

    def lowest_eigenvalue(self, x: Vector) -> float:
        """By ARPACK, independently of every solver here."""
        hessian = LinearOperator((x.size, x.size), lambda v: self.hessp(x, v), dtype=float)
        start = np.random.default_rng(0).standard_normal(x.size)
        return float(eigsh(hessian, 1, which="SA", v0=start, tol=1e-8)[0][0])


def solve_all(problem: DoubleWell) -> dict[str, OptimizeResult]:
    fun, x0, given = problem.fun, problem.x0, {"jac": problem.jac, "hessp": problem.hessp}
    results = {
        f"SciPy {method}": scipy.optimize.minimize(fun, x0, method=method, **given)
        for method in ("Newton-CG", "trust-ncg", "trust-krylov")
    }
    results["an2cls"] = an2cls.minimize(fun, x0, **given)
    results["an2cls, second_order=True"] = an2cls.minimize(fun, x0, second_order=True, **given)
    return results


def main() -> int:
    problem = DoubleWell()
    results = solve_all(problem)
    print(f"{'':26}{'success':>8}{'energy':>12}{'lowest eigenvalue':>19}")
    for name, result in results.items():
        lowest = problem.lowest_eigenvalue(result.x)
        figures = f"{result.fun:12.6f}{lowest:19.4f}"
        print(f"{name:26}{result.success!s:>8}{figures}  {'saddle' if lowest < 0 else 'minimum'}")
    certified = results["an2cls, second_order=True"]
    print("\nThe default probe is short, and can miss a saddle. second_order=True certifies:")
    print(f"min_curvature = {certified.min_curvature:.4f}. {certified.message}")
    return 0 if results["an2cls"].success and certified.success else 1


if __name__ == "__main__":
    sys.exit(main())
