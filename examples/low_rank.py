"""Factorise a photograph as UVᵀ of low rank, and check the error against the SVD's.

    python examples/low_rank.py     # rank 20
    python examples/low_rank.py 5   # rank 5

Every other choice of singular vectors is a saddle, and no minimiser is isolated: UG and VG⁻ᵀ do as
well as U and V. For this plain loss the SVD is the tool to use, which is what makes it a test.

The photograph is china.jpg by danielbuechele (Flickr, CC BY 2.0), turned grey. It ships inside
scikit-learn, which reads it with Pillow: pip install scikit-learn pillow.
"""

import argparse
import sys

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_sample_image

import an2cls

Array = NDArray[np.float64]
GTOL = 1e-6


class Photograph:
    """‖UVᵀ - A‖²/2 for a 427 x 640 matrix A of norm 1. x holds the rows of U, then those of V.

    Nothing forms UVᵀ: a gradient or a Hessian product costs two multiplications by A.
    """

    def __init__(self, rank: int = 20) -> None:
        grey = load_sample_image("china.jpg").mean(axis=2)
        self.rank, self.matrix = rank, grey / np.linalg.norm(grey)
        size = sum(grey.shape) * rank
        self.x0 = np.random.default_rng(0).standard_normal(size) / np.sqrt(size)
        self.point = np.empty(0)

    def factors(self, x: Array) -> tuple[Array, Array]:
        rows, height = x.reshape(-1, self.rank), len(self.matrix)
        return rows[:height], rows[height:]

    def move_to(self, x: Array) -> None:
        if not np.array_equal(x, self.point):
            u, v = self.factors(x)
            self.point, self.uu, self.vv, self.av = x.copy(), u.T @ u, v.T @ v, self.matrix @ v

    def fun(self, x: Array) -> float:
        self.move_to(x)
        return float((1 + np.vdot(self.uu, self.vv)) / 2 - np.vdot(self.factors(x)[0], self.av))

    def jac(self, x: Array) -> Array:
        self.move_to(x)
        u, v = self.factors(x)
        return np.vstack([u @ self.vv - self.av, v @ self.uu - self.matrix.T @ u]).ravel()

    def hessp(self, x: Array, step: Array) -> Array:
        self.move_to(x)
        (u, v), (du, dv) = self.factors(x), self.factors(step)
        duu, dvv = du.T @ u, dv.T @ v
        top = du @ self.vv + u @ (dvv + dvv.T) - self.matrix @ dv
        bottom = dv @ self.uu + v @ (duu + duu.T) - self.matrix.T @ du
        return np.vstack([top, bottom]).ravel()

    def optimum(self) -> float:
        """By the Eckart-Young theorem."""
        return float(np.sum(np.linalg.svdvals(self.matrix)[self.rank :] ** 2) / 2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rank", type=int, nargs="?", default=20, help="columns of U and V")
    rank = parser.parse_args().rank
    if not 1 <= rank <= 100:
        parser.error("rank must be from 1 to 100")

    problem = Photograph(rank)
    result = an2cls.minimize(
        problem.fun, problem.x0, jac=problem.jac, hessp=problem.hessp, gtol=GTOL, disp=True
    )
    optimum = problem.optimum()
    print(f"\nAt rank {rank} the photograph is off by {np.sqrt(2 * result.fun):.1%} of its norm.")
    print(f"Objective {result.fun:.8f}; the truncated SVD has {optimum:.8f}.")
    return 0 if result.success and abs(result.fun - optimum) < 1e-7 else 1


if __name__ == "__main__":
    sys.exit(main())
