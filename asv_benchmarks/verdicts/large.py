"""Large, cheap problems that are well conditioned but for a few directions or unknowns.

f is a constant plus a loss on the residuals A T (x - x*). A is sparse and well conditioned. T is
the identity plus a matrix of low rank, which makes a few directions stiff or soft.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .case import Array, Case, pick
from .units import Units, in_random_units

SIZES = (500, 1000, 2000, 5000)
FEATURES = ("stiff", "soft", "stiff-and-soft", "mixed-units")


def _matrix(rng: np.random.Generator, n: int, kind: str) -> sp.csr_array:
    blocks = [sp.diags_array(rng.uniform(1, 3, n))]
    if kind == "banded":
        blocks.append(sp.diags_array([-5.0, 5.0], offsets=[0, 1], shape=(n - 1, n)))
    elif kind == "sparse":  # each row has three entries, within 50 columns of the diagonal
        rows = np.repeat(np.arange(n), 3)
        columns = (rows + rng.integers(50, size=3 * n)) % n
        blocks.append(sp.coo_array((rng.standard_normal(3 * n), (rows, columns)), shape=(n, n)))
    return sp.csr_array(sp.vstack(blocks))


def _directions(rng: np.random.Generator, n: int, k: int, support: int) -> sp.csr_array:
    """Orthonormal rows, each on its own `support` unknowns."""
    values = rng.standard_normal((k, support))
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    where = np.repeat(np.arange(k), support), rng.permutation(n)[: k * support]
    return sp.csr_array((values.ravel(), where), shape=(k, n))


def _loss(kind: str, r: Array) -> tuple[Array, Array, Array]:
    """Each residual's loss, which is 0 at 0, and its two derivatives."""
    if kind == "squares":
        return r * r / 2, r, np.ones_like(r)
    length = np.sqrt(1 + r * r)
    return r * r / (1 + length), r / length, 1 / (length * length * length)


def _problem(
    name: str,
    kind: str,
    A: sp.csr_array,
    V: sp.csr_array,
    stretch: Array,
    answer: Array,
    least: float,
) -> Case:
    """T multiplies the direction V[i] by stretch[i]."""
    At, Vt = A.T.tocsr(), V.T.tocsr()

    def T(v: Array) -> Array:
        return v + Vt @ ((stretch - 1) * (V @ v))

    def rows(x: Array) -> tuple[Array, Array, Array]:
        return _loss(kind, A @ T(x - answer))

    def hess(x: Array) -> sp.csr_array:
        AT = A + A @ Vt @ sp.diags_array(stretch - 1) @ V
        H = AT.T @ sp.diags_array(rows(x)[2]) @ AT
        return sp.csr_array((H + H.T) / 2)

    return Case(
        name,
        fun=lambda x: least + rows(x)[0].sum(),
        jac=lambda x: T(At @ rows(x)[1]),
        hess=hess,
        hessp=lambda x, v: T(At @ (rows(x)[2] * (A @ T(v)))),
        x0=np.zeros(answer.size),
        gap=lambda x: float(rows(x)[0].sum()),
        answer=answer,
    )


def draw(seed: int) -> Case:
    rng = np.random.default_rng([seed, 5])
    n, k, feature = pick(rng, SIZES), pick(rng, [1, 2, 5]), pick(rng, FEATURES)
    shape, kind = pick(rng, ["diagonal", "banded", "sparse"]), pick(rng, ["squares", "robust"])
    if feature == "stiff-and-soft":
        k = max(k, 2)
    support = 1 if feature == "mixed-units" else pick(rng, [2, 20, n // k])
    V = _directions(rng, n, k, support)
    signs = {"stiff": 1, "soft": -1, "mixed-units": 0}.get(feature, (-1) ** np.arange(k))
    stretch = 10 ** (signs * rng.uniform(1, 4, k))
    # The start is as far off in a soft direction, measured by f, as in an ordinary one.
    answer = rng.standard_normal(n)
    answer += V.T @ ((np.maximum(1, 1 / stretch) - 1) * (V @ answer))

    name = f"{kind} {shape} n={n} {feature}={k} support={support}"
    case = _problem(name, kind, _matrix(rng, n, shape), V, stretch, answer, pick(rng, [0, n / 2]))
    # Directions over all of the unknowns make the Hessian dense, so it is not offered.
    case = replace(case, forms=("jac", "hessp", "hess") if support <= 20 else ("jac", "hessp"))
    if feature == "mixed-units":
        unit = np.ones(n)
        unit[V.indices] = 10 ** (rng.choice([-1, 1], k) * rng.uniform(3, 8, k))
        case = Units(unit, np.zeros(n)).apply(case)
    return in_random_units(case, rng, units=False)
