"""Large sparse problems on grids, each with a minimiser that is known or easy to check."""

import numpy as np
import scipy.sparse as sp
from problems import Problem, chain


def laplacian(side):
    return sp.kronsum(chain(side, 2.0), chain(side, 2.0), format="csr")


def membrane(stiffness, load=1.0):
    """A convex energy, whose Hessian changes from point to point."""
    n = stiffness.shape[0]
    force, weight = load / n * (1 + np.cos(np.linspace(0, 9, n))), 1 / n
    return Problem(
        lambda x: x @ (stiffness @ x) / 2 + weight * np.sum(x**4) * 25 - 20 * force @ x,
        lambda x: stiffness @ x + 100 * weight * x**3 - 20 * force,
        lambda x: sp.csr_array(stiffness + sp.diags_array(300 * weight * x * x)),
        np.zeros(n),
    )


def truss(*shape):
    """The stiffness of a block of springs that is held at one end, and its nodes' coordinates."""
    index, size = np.arange(np.prod(shape)).reshape(shape), len(shape)
    points = np.indices(shape).reshape(size, -1).T
    points = points + np.random.default_rng(0).uniform(-0.2, 0.2, points.shape)
    strains = []
    for offset in list(np.ndindex(*[2] * size))[1:]:
        a = index[tuple(slice(0, s - o) for s, o in zip(shape, offset, strict=True))].ravel()
        b = index[tuple(slice(o, None) for o in offset)].ravel()
        along = points[b] - points[a]
        columns = (size * np.c_[a, b][:, :, None] + np.arange(size)).ravel()
        entries = np.c_[-along, along].ravel(), (np.arange(a.size).repeat(2 * size), columns)
        strains.append(sp.csr_array(entries, (a.size, points.size)))
    held = index[0].size
    strain = sp.vstack(strains, format="csr")[:, size * held :]
    return sp.csr_array(strain.T @ strain), points[held:]


def damped_newton(problem, gtol):
    """Return the minimiser by sparse LU, and the Hessians that it took."""
    x, count = problem.x0, 0
    while np.linalg.norm(g := problem.jac(x)) > gtol:
        s, count = sp.linalg.spsolve(sp.csc_array(problem.hess(x)), -g), count + 1
        while problem.fun(x + s) > problem.fun(x) + 1e-4 * (g @ s) + 1e-13:
            s /= 2
        x = x + s
    return x, count
