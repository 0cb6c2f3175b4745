"""A problem that each rank holds a slice of, and the solves that are compared with serial ones."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator

import an2cls

N = 300
CUTS = {
    "uneven": {1: [0, N], 2: [0, 113, N], 3: [0, 1, 170, N]},
    "empty": {1: [0, N], 2: [0, 0, N], 3: [0, 140, 140, N]},
}


class Chain:
    """Σ (yᵢ² - wᵢ)²/4 - loadᵢ·yᵢ + k(yᵢ₊₁ - yᵢ)²/2 at y = scale·x, with both ends fixed at 0.

    Every function takes part in a collective, so a rank that calls one alone hangs the launch.
    """

    def __init__(self, comm=None, cuts=(0, N), k=5.0, decades=0.0, saddle=False):
        self.comm, self.rank, self.k = comm, comm.rank if comm else 0, k
        self.index = i = np.arange(cuts[self.rank], cuts[self.rank + 1])
        self.scale = 10 ** (decades * np.sin(i * 1.7))
        self.wells = np.where(abs(i - 200) < 4, 2.0, -1.0) if saddle else 1.0
        self.load = 0.0 if saddle else 0.6 + 0.4 * np.sin(i * i * 0.37)
        self.x0 = np.zeros(i.size)

    def gather(self, *values):
        mine = np.array(values, float)
        if self.comm is None:
            return mine[None]
        table = np.empty((self.comm.size, mine.size))
        self.comm.Allgather(mine, table)
        return table

    def springs(self, y):
        ends = self.gather(*(y[[0, -1]] if y.size else (0, 0)), y.size)
        left = [last for _, last, size in ends[: self.rank] if size][-1:]
        right = [first for first, _, size in ends[self.rank + 1 :] if size][:1]
        return -self.k * np.diff(np.concatenate([left or [0], y, right or [0]]), 2)

    def fun(self, x):
        y = self.scale * x
        terms = (y * y - self.wells) ** 2 / 4 + y * (self.springs(y) / 2 - self.load)
        return self.gather(terms.sum()).sum()

    def jac(self, x):
        y = self.scale * x
        return self.scale * (y * (y * y - self.wells) - self.load + self.springs(y))

    def hessp(self, x, v):
        y, u = self.scale * x, self.scale * v
        return self.scale * ((3 * y * y - self.wells) * u + self.springs(u))

    def operator(self, apply):
        return LinearOperator((self.x0.size,) * 2, apply, dtype=float)

    def hess(self, x):
        self.gather(0)
        return self.operator(lambda v: self.hessp(x, v))

    def diagonal(self, x):
        return 1 / (self.scale**2 * (3 * (self.scale * x) ** 2 + 2 * self.k))

    def smooth(self, v):
        """Two Jacobi sweeps: a preconditioner that crosses the cuts."""
        return (2 * v - self.springs(v) / (3 * self.k)) / (3 * self.k)

    def inverse_at(self, x):
        self.gather(0)
        return self.operator(self.diagonal(x).__mul__)

    def bounds(self):
        return Bounds(np.full(self.x0.size, -0.5), 1.22 + 0.2 * np.cos(self.index * 0.3))

    def solve(self, **options):
        given = {"fun": self.fun, "x0": self.x0, "jac": self.jac, "hessp": self.hessp}
        return an2cls.minimize(**given | {"comm": self.comm} | options)


# The arguments of the chain, and a function of the chain that gives the options.
SOLVES = {
    "plain": ({}, lambda p: {"M": False}),
    "paper": ({}, lambda p: {"preset": "paper"}),
    "paired": ({}, lambda p: {"fun": lambda x: (p.fun(x), p.jac(x)), "jac": True}),
    "M operator": ({}, lambda p: {"M": p.operator(p.smooth)}),
    "M sparse": ({"decades": 1}, lambda p: {"M": sp.diags_array(p.diagonal(p.x0))}),
    "M dense": ({"decades": 1}, lambda p: {"M": np.diag(p.diagonal(p.x0))}),
    "M function": ({"decades": 1}, lambda p: {"M": p.inverse_at}),
    "hess operator": ({}, lambda p: {"hess": p.hess, "hessp": None}),
    "differences": ({}, lambda p: {"hessp": None, "M": False}),
    "central": ({}, lambda p: {"hess": "3-point", "hessp": None}),
    "overflow": ({}, lambda p: {"max_memory": 0}),
    "overflow M": ({}, lambda p: {"max_memory": 0, "M": p.operator(p.smooth)}),
    "bounds": ({}, lambda p: {"bounds": p.bounds()}),
    "bounds M": ({}, lambda p: {"bounds": p.bounds(), "M": sp.diags_array(p.diagonal(p.x0))}),
    "bounds differences": ({}, lambda p: {"bounds": p.bounds(), "hessp": None}),
    "bounds lbfgs": ({}, lambda p: {"bounds": p.bounds(), "M": "lbfgs"}),
    "lbfgs": ({}, lambda p: {"M": "lbfgs"}),
    "lbfgs differences": ({}, lambda p: {"M": "lbfgs", "hessp": None}),
    "secant": ({}, lambda p: {"hessp": None, "maxcor": 30}),
    "scaling": ({"decades": 2.5}, lambda p: {}),
    "probe": ({"saddle": True}, lambda p: {}),
    "certificate": ({"saddle": True}, lambda p: {"second_order": True}),
}
