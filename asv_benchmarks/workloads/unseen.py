"""Five problems that check the tuning, three of them with bounds. Never tune on these.

The data ship inside scikit-learn: the UCI handwritten digits, by E. Alpaydin and C. Kaynak, and
the UCI wines, by M. Forina and others.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Delaunay
from sklearn import datasets

from .workload import Workload


def nmf(seed: int) -> Workload:
    """Nonnegative factors of rank 6 for 200 of the UCI digits."""
    rng = np.random.default_rng(seed)
    images = rng.choice(datasets.load_digits().data, 200, replace=False) / 16

    def f(x: Any) -> Any:
        z = x.reshape(-1, 6)
        return ((z[:200] @ z[200:].T - images) ** 2).sum() / 2 + x @ x / 20

    return Workload(f, 0.4 * rng.random(6 * sum(images.shape)), bounds=(0.0, np.inf))


def tomography(seed: int, m: int = 40) -> Workload:
    """Attenuations between 0 and 1, from the photons counted in 20 views of a phantom."""
    s, t = np.indices((m, m)).reshape(2, -1) - (m - 1) / 2
    phantom = 0.4 * ((s / 0.45) ** 2 + (t / 0.35) ** 2 < m * m)
    phantom[np.hypot(s - m / 6, t) < m / 8] = 1.0
    phantom[np.hypot(s + m / 5, t - m / 10) < m / 10] = 0.0
    angles = np.linspace(0, np.pi, 20, endpoint=False)[:, None]
    place = s * np.cos(angles) + t * np.sin(angles) + m + 2 * m * np.arange(20)[:, None]
    detector, share = place.astype(int), place % 1  # a pixel's shadow falls on two detectors

    def depth(x: Any) -> Any:
        rays = jnp.zeros(40 * m).at[detector].add((1 - share) * x)
        return 0.1 * rays.at[detector + 1].add(share * x)

    counts = np.random.default_rng(seed).poisson(1e4 * np.exp(-np.asarray(depth(phantom))))

    def f(x: Any) -> Any:
        excess, u = np.log(1e4 / counts) - depth(x), x.reshape(m, m)
        rough = (jnp.diff(u, axis=0) ** 2).sum() + (jnp.diff(u, axis=1) ** 2).sum()
        return ((counts * (jnp.expm1(excess) - excess)).sum() + 2 * rough) / 1e4

    return Workload(f, np.full(m * m, 0.2), bounds=(0.0, 1.0))


def mixture(seed: int) -> Workload:
    """Four Gaussians with full covariances and a weak prior, on six measures of the UCI wines."""
    X = datasets.load_wine().data[:, :6]
    X = (X - X.mean(0)) / X.std(0)
    i, j = np.tril_indices(6, -1)

    def component(p: Any) -> Any:
        mean, logs = p[1:7], p[7:13]
        root = jnp.diag(jnp.exp(logs)).at[i, j].set(p[13:])  # of the precision
        density = logs.sum() - (((X - mean) @ root) ** 2).sum(1) / 2
        return density, (root**2).sum() / 4 - logs.sum()

    def f(x: Any) -> Any:
        p = x.reshape(4, -1)
        (densities, priors), weights = jax.vmap(component)(p), jax.nn.log_softmax(p[:, :1], 0)
        return priors.sum() - weights.sum() - jax.nn.logsumexp(weights + densities, 0).sum()

    x0 = np.zeros((4, 13 + len(i)))
    x0[:, 1:7] = np.random.default_rng(seed).choice(X, 4, replace=False)
    return Workload(f, x0.ravel())


def layout(seed: int, m: int = 150) -> Workload:
    """Draw a planar graph from a random start, by the stress of its shortest paths."""
    rng = np.random.default_rng(seed)
    starts, neighbours = Delaunay(rng.random((m, 2))).vertex_neighbor_vertices
    graph = sp.csr_array((np.ones(len(neighbours)), neighbours, starts))
    i, j = np.triu_indices(m, 1)
    hops = shortest_path(graph)[i, j]

    def f(x: Any) -> Any:
        r = x.reshape(-1, 2)
        return ((jnp.sqrt(((r[i] - r[j]) ** 2).sum(1)) / hops - 1) ** 2).sum()

    return Workload(f, rng.standard_normal(2 * m))


def control(seed: int, steps: int = 200) -> Workload:
    """Swing a pendulum upright, by single shooting, with a motor too weak to lift it."""
    dt = 6 / steps

    def step(state: Any, torque: Any) -> tuple[Any, Any]:
        angle, speed = state
        speed += dt * (torque - jnp.sin(angle) - 0.1 * speed)
        angle += dt * speed
        return (angle, speed), 1 + jnp.cos(angle) + 0.05 * speed**2 + 0.1 * torque**2

    def f(u: Any) -> Any:
        (angle, speed), costs = jax.lax.scan(step, (0.1, 0.0), u)
        return dt * costs.sum() + 2 * (1 + jnp.cos(angle)) + 0.2 * speed**2

    return Workload(f, np.random.default_rng(seed).uniform(-0.1, 0.1, steps), bounds=(-0.7, 0.7))
