"""Minimise a nonconvex PDE energy with default options, and time SciPy beside it.

    python examples/pde_energy.py        # a 500 x 500 grid
    python examples/pde_energy.py 1000   # a million unknowns

Faster with PyAMG: pip install pyamg.
"""

import argparse
import os
import sys
import time

if __name__ == "__main__":
    # On a busy machine BLAS threads slow SciPy's dot products many times over, which would
    # flatter the comparison. This must be set before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import scipy.optimize
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import OptimizeResult

import an2cls

Vector = NDArray[np.float64]
GTOL = 1e-6


class AllenCahn:
    """E(u) = ∫ κ|∇u|²/2 + (u² - 1)²/4 - load·u on the unit square, with u = 0 on its edge.

    The unknowns are x = h·u on a `side` x `side` grid of spacing h. The Euclidean norm of the
    gradient is then the L² norm of the PDE's residual, so a tolerance means the same on any grid.
    At the start, u = 0, the Hessian is -κΔ - 1, with eigenvalues near κπ²(i² + j²) - 1: three are
    negative. The load is positive, which makes the positive well the deeper one.
    """

    def __init__(self, side: int, kappa: float = 0.015) -> None:
        self.h = 1 / (side + 1)
        self.x0 = np.zeros(side * side)
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.stiffness = sparse.kronsum(line, line, format="csr") * (kappa / self.h**2)
        t = self.h * np.arange(1, side + 1)
        self.load = np.exp(-8 * np.add.outer((t - 0.3) ** 2, (t - 0.6) ** 2)).ravel() / 2

    def fun(self, x: Vector) -> float:
        u = x / self.h
        density = u * (self.stiffness @ u / 2 - self.load) + u * u * (u * u - 2) / 4
        return self.h**2 * float(density.sum()) + 1 / 4

    def jac(self, x: Vector) -> Vector:
        u = x / self.h
        return self.h * (self.stiffness @ u + u * (u * u - 1) - self.load)

    def hess(self, x: Vector) -> sparse.csr_array:
        return self.stiffness + sparse.diags_array(3 * (x / self.h) ** 2 - 1, format="csr")


def solve_an2cls(problem: AllenCahn, disp: bool = False) -> OptimizeResult:
    """Solve with default options, which take up a preconditioner once that pays."""
    return an2cls.minimize(
        problem.fun, problem.x0, jac=problem.jac, hess=problem.hess, gtol=GTOL, disp=disp
    )


def solve_trust_ncg(problem: AllenCahn) -> OptimizeResult:
    """Solve with SciPy, which takes no preconditioner. It too builds one Hessian a point."""
    point, matrix, products = problem.x0, problem.hess(problem.x0), 0

    def hessp(x: Vector, v: Vector) -> Vector:
        nonlocal point, matrix, products
        if not np.array_equal(x, point):
            point, matrix = x.copy(), problem.hess(x)
        products += 1
        return matrix @ v

    result = scipy.optimize.minimize(
        problem.fun, problem.x0, jac=problem.jac, hessp=hessp, method="trust-ncg", tol=GTOL
    )
    result.nprod = products
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("side", type=int, nargs="?", default=500, help="grid points on each side")
    side = parser.parse_args().side
    if side < 2:
        parser.error("side must be at least 2")

    os.environ["AN2CLS_COMPILE"] = "1"  # Otherwise a problem this small would not compile them all.
    print("Loading the kernels (the first run compiles them) ...", flush=True)
    start = time.perf_counter()
    solve_an2cls(AllenCahn(min(side, 100)))
    print(f"Loaded in {time.perf_counter() - start:.1f} s, which the times below leave out.")

    problem = AllenCahn(side)
    print(f"\nAN2CLS on an Allen-Cahn energy with {problem.x0.size:,} unknowns", flush=True)
    start = time.perf_counter()
    ours = solve_an2cls(problem, disp=True)
    our_time = time.perf_counter() - start

    print("\nSciPy's trust-ncg on the same problem ...", flush=True)
    start = time.perf_counter()
    peer = solve_trust_ncg(problem)
    peer_time = time.perf_counter() - start

    print(f"\n{'':16}{'energy':>14}{'|gradient|':>12}{'iterations':>12}{'products':>10}{'time':>9}")
    for name, r, seconds in ("AN2CLS", ours, our_time), ("trust-ncg", peer, peer_time):
        gradient = np.linalg.norm(r.jac)
        print(f"{name:16}{r.fun:14.9f}{gradient:12.1e}{r.nit:12}{r.nprod:10}{seconds:7.2f} s")
        if not r.success:
            print(f"  failed: {r.message}")
    print(
        f"\nSpeed-up: {peer_time / our_time:.1f}x, with the preconditioner {ours.preconditioner!r}"
    )
    return 0 if ours.success else 1


if __name__ == "__main__":
    sys.exit(main())
