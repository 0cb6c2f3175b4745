"""Small problems with known answers, and the ways in which each can be handed to the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess

import an2cls

ROOT = Path(__file__).resolve().parents[1]
KRYLOV = ["products", "csr", "preconditioned", "lbfgs"]
VARIANTS = [*KRYLOV, "dense", "sparse"]


@dataclass
class Problem:
    fun: Callable
    jac: Callable
    hess: Callable
    x0: object

    def keywords(self, variant):
        def sparse(x):
            return sp.csr_array(self.hess(x))

        def hessp(x, v):
            return self.hess(x) @ v.ravel()

        n = np.size(self.x0)
        second = {
            "products": {"hessp": hessp},
            "csr": {"hess": sparse, "step": "krylov", "M": False},
            "lbfgs": {"hessp": hessp, "M": "lbfgs"},
            "dense": {"hess": lambda x: sparse(x).toarray(), "step": "exact"},
            "sparse": {"hess": sparse, "step": "exact"},
            "preconditioned": {"hessp": hessp, "M": sp.diags_array(np.linspace(1, 2, n)).tocsr()},
        }[variant]
        return {"jac": self.jac, **second}

    def solve(self, variant="products", **options):
        return an2cls.minimize(self.fun, self.x0, **{**self.keywords(variant), **options})


def banana(x):
    """Rosenbrock's function, for the arrays of any library."""
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def rosenbrock(n=2, scale=1.0, offset=0.0):
    return Problem(
        lambda x: offset + scale * rosen(x),
        lambda x: scale * rosen_der(x),
        lambda x: scale * rosen_hess(x),
        np.resize([-1.2, 1.0], n),
    )


def stretched(problem, scales):
    return Problem(
        lambda x: problem.fun(scales * x),
        lambda x: scales * problem.jac(scales * x),
        lambda x: scales[:, None] * problem.hess(scales * x) * scales,
        problem.x0 / scales,
    )


def separable(f, slope, bend, x0):
    return Problem(lambda x: np.sum(f(x)), slope, lambda x: np.diag(np.ravel(bend(x))), x0)


def quadratic(hessian, solution, x0=None):
    return Problem(
        lambda x: 0.5 * (x - solution) @ (hessian @ (x - solution)),
        lambda x: hessian @ (x - solution),
        lambda x: hessian,
        np.zeros(len(solution)) if x0 is None else x0,
    )


def chain(n, diagonal=4.0):
    return sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def double_well(n):
    """A nonconvex chain whose load makes every entry of the minimiser positive."""
    stiffness = chain(n, 2.0) * 20
    return Problem(
        lambda x: 0.5 * x @ (stiffness @ x) + np.sum((x * x - 1) ** 2 / 4 - 0.1 * x),
        lambda x: stiffness @ x + x * x * x - x - 0.1,
        lambda x: stiffness + sp.diags_array(3 * x * x - 1),
        0.1 * np.cos(np.arange(n) ** 2.0),
    )


def cluster(x):
    """The energy and gradient of Lennard-Jones atoms."""
    p = x.reshape(-1, 3)
    d, eye = p[:, None] - p, np.eye(len(p))
    square = (d * d).sum(-1) + eye
    q = (1 - eye) / square**3
    return 2 * (q * q - q).sum(), (((24 * q - 48 * q * q) / square)[:, :, None] * d).sum(1).ravel()


def symmetric(rng, eigenvalues):
    q = np.linalg.qr(rng.standard_normal((len(eigenvalues),) * 2))[0]
    matrix = (q * eigenvalues) @ q.T
    return (matrix + matrix.T) / 2


class Counter:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, *arguments):
        self.calls += 1
        return self.function(*arguments)
