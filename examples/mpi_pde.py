"""Minimise a nonconvex PDE energy over MPI, with halo exchange and a block preconditioner.

    OMP_NUM_THREADS=1 mpiexec -n 2 python -m mpi4py examples/mpi_pde.py        # a 200 x 200 grid
    OMP_NUM_THREADS=1 mpiexec -n 2 python -m mpi4py examples/mpi_pde.py 2000   # 4e6 unknowns

Needs mpi4py and an MPI: pip install mpi4py mpich. It also runs without mpiexec.
"""

import argparse
import sys
import time

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

import an2cls

Field = NDArray[np.float64]
KAPPA = 25.0  # in units of the grid spacing, so a larger grid is a larger domain
TILE = 40  # the side of a block of the preconditioner


class AllenCahn:
    """E(u) = Σ κ|∇u|²/2 + (u² - 1)²/4 - load·u on a square grid, with no flux through its edge.

    Each rank holds a strip of whole rows of tiles, or nothing if there are too few. The Hessian
    at the start, u = 0, is -κΔ - 1, which is indefinite. The load is made from a known minimiser.
    """

    def __init__(self, side: int, comm: MPI.Intracomm) -> None:
        self.comm, self.side, rank = comm, side, comm.rank
        share, extra = divmod(side // TILE, comm.size)
        first, last = (TILE * (share * r + min(r, extra)) for r in (rank, rank + 1))
        self.above = rank - 1 if 0 < first < last else MPI.PROC_NULL
        self.below = rank + 1 if last < side else MPI.PROC_NULL
        self.x0 = np.zeros((last - first, side))

        angle = np.pi * (side // 31) / side
        wave = np.cos(angle * (np.arange(side) + 0.5))
        ripple = 0.15 * np.outer(wave[first:last], wave)  # an eigenvector of the discrete Δ
        self.answer = u = 1.3 + ripple
        self.load = 4 * KAPPA * (1 - np.cos(angle)) * ripple + u * (u * u - 1)

    def diffusion(self, u: Field, diagonal: Field | float = 0.0) -> Field:
        """Return (-κΔ + diagonal)u, with a row from each neighbour."""
        top, bottom = u[:1].copy(), u[-1:].copy()  # mirror images, where there is no neighbour
        self.comm.Sendrecv(u[-1:], self.below, recvbuf=top, source=self.above)
        self.comm.Sendrecv(u[:1], self.above, recvbuf=bottom, source=self.below)
        around = np.empty_like(u)
        np.add(u[:, :-2], u[:, 2:], out=around[:, 1:-1])
        around[:, [0, -1]] = u[:, [0, -1]] + u[:, [1, -2]]
        around[1:] += u[:-1]
        around[:-1] += u[1:]
        around[:1] += top
        around[-1:] += bottom
        around *= -KAPPA
        around += (4 * KAPPA + diagonal) * u
        return around

    def fun(self, u: Field) -> float:
        density = u * (self.diffusion(u) / 2 - self.load) + (u * u - 1) ** 2 / 4
        return self.comm.allreduce(float(density.sum()))

    def jac(self, u: Field) -> Field:
        return self.diffusion(u, u * u - 1) - self.load

    def hess(self, u: Field) -> LinearOperator:
        diagonal = 3 * u * u - 1
        return self.operator(lambda v: self.diffusion(v.reshape(u.shape), diagonal).ravel())

    def operator(self, apply: object) -> LinearOperator:
        return LinearOperator((self.x0.size, self.x0.size), apply, dtype=float)

    def preconditioner(self) -> LinearOperator:
        """Invert -κΔ + 4, about the Hessian in the well, on each tile by its eigenvectors.

        The tiles are the same for any number of ranks, and so the iterates are too.
        """
        line = 2 * np.eye(TILE) - np.eye(TILE, k=1) - np.eye(TILE, k=-1)
        values, q = np.linalg.eigh(KAPPA * line)
        inverse = 1 / (values[:, None, None] + values + 4)

        def solve(v: Field) -> Field:
            out = np.empty(v.size)
            shape = -1, TILE, self.side
            for band, target in zip(v.reshape(shape), out.reshape(shape), strict=True):
                modes = (q.T @ band).reshape(-1, TILE) @ q
                modes = modes.reshape(TILE, -1, TILE) * inverse
                np.matmul(q, (modes.reshape(-1, TILE) @ q.T).reshape(TILE, -1), out=target)
            return out

        return self.operator(solve)

    def solve(self, disp: bool = False) -> OptimizeResult:
        return an2cls.minimize(
            self.fun,
            self.x0,
            jac=self.jac,
            hess=self.hess,
            M=self.preconditioner(),
            gtol=1e-7 * self.side,
            max_memory=2**31 / self.comm.size,  # it is per rank
            comm=self.comm,
            disp=disp,
        )

    def error(self, u: Field) -> float:
        return self.comm.allreduce(float(abs(u - self.answer).max(initial=0)), MPI.MAX)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("side", type=int, nargs="?", default=200, help="grid points on each side")
    side, comm = parser.parse_args().side, MPI.COMM_WORLD
    if side < TILE or side % TILE:
        parser.error(f"side must be a positive multiple of {TILE}")
    problem, start = AllenCahn(side, comm), time.perf_counter()
    result = problem.solve(disp=True)
    seconds, error = time.perf_counter() - start, problem.error(result.x)
    if comm.rank == 0:
        print(f"{side * side:,} unknowns, {comm.size} rank(s), {seconds:.2f} s")
        print(f"Largest distance from the known minimiser: {error:.1e}")
    return 0 if result.success and error < 1e-5 else 1


if __name__ == "__main__":
    sys.exit(main())
