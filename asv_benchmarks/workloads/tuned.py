"""Nine problems without a matrix, on which the solver's defaults were tuned.

The data ship inside scikit-learn and statsmodels:

- the UCI handwritten digits, by E. Alpaydin and C. Kaynak;
- the diabetes table of Efron, Hastie, Johnstone and Tibshirani, "Least Angle Regression", 2004;
- the RAND Health Insurance Experiment, as in Cameron and Trivedi, "Microeconometrics", 2005;
- the photographs china.jpg, by danielbuechele, and flower.jpg, by vultilion, both CC BY 2.0.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from sklearn import datasets
from statsmodels.datasets import randhie

from .workload import Workload


def softmax(seed: int) -> Workload:
    """Ridge multinomial regression on raw pixels of the UCI digits."""
    X, y = datasets.load_digits(return_X_y=True)
    keep = np.random.default_rng(seed).random(len(y)) < 0.9
    X, Y = X[keep], np.eye(10)[y[keep]]

    def f(w: Any) -> Any:
        z = X @ w.reshape(64, 10)
        return (jax.nn.logsumexp(z, 1) - (z * Y).sum(1)).sum() + w @ w / 2

    return Workload(f, np.zeros(640))


def poisson(seed: int) -> Workload:
    """Doctor visits in the RAND health study, on unscaled covariates and their products."""
    table = randhie.load_pandas().data.to_numpy(float)
    table = table[np.random.default_rng(seed).random(len(table)) < 0.5]
    y, X = table[:, 0], np.column_stack([np.ones(len(table)), table[:, 1:]])
    i, j = np.triu_indices(X.shape[1])
    X = X[:, i] * X[:, j]
    return Workload(lambda w: (jnp.exp(X @ w) - y * (X @ w)).sum() + w @ w / 2, np.zeros(len(i)))


def text(seed: int) -> Workload:
    """Logistic regression on 10,000 made-up documents with Zipf word counts."""
    rng, n = np.random.default_rng(seed), 20_000
    share = 1 / np.arange(1, n + 1)
    words = rng.choice(n, (10_000, 30), p=share / share.sum())
    y = np.sign(rng.standard_normal(n)[words].sum(1) + rng.logistic(size=len(words)))
    return Workload(lambda w: jax.nn.softplus(-y * w[words].sum(1)).sum() + w @ w / 20, np.zeros(n))


def deblur(seed: int) -> Workload:
    """Deconvolve a photograph under smoothed total variation."""
    image = datasets.load_sample_image("china.jpg")[100:228, 200:328].mean(2) / 255
    k = np.fft.fftfreq(128)
    blur = np.exp(-80 * (k[:, None] ** 2 + k[:65] ** 2))
    seen = np.fft.irfft2(blur * np.fft.rfft2(image))
    seen += 0.01 * np.random.default_rng(seed).standard_normal(seen.shape)

    def f(x: Any) -> Any:
        u = x.reshape(128, 128)
        edges = (u - jnp.roll(u, 1, 0)) ** 2 + (u - jnp.roll(u, 1, 1)) ** 2
        misfit = jnp.fft.irfft2(blur * jnp.fft.rfft2(u)) - seen
        return (misfit**2).sum() / 2 + 1e-3 * jnp.sqrt(edges + 1e-4).sum()

    return Workload(f, seen.ravel())


def completion(seed: int) -> Workload:
    """Rank-8 factors from a fifth of the pixels of a photograph."""
    rng = np.random.default_rng(seed)
    image = datasets.load_sample_image("flower.jpg")[::2, ::2].mean(2) / 255
    seen, m = rng.random(image.shape) < 0.2, len(image)

    def f(x: Any) -> Any:
        z = x.reshape(-1, 8)
        return (seen * (z[:m] @ z[m:].T - image) ** 2).sum() / 2 + x @ x / 20

    return Workload(f, 0.1 * rng.standard_normal(8 * sum(image.shape)))


def network(seed: int) -> Workload:
    """One hidden layer of tanh units with weight decay, on the diabetes table."""
    X, y = datasets.load_diabetes(return_X_y=True)
    X, y = np.column_stack([X / X.std(0), np.ones(len(y))]), (y - y.mean()) / y.std()

    def f(w: Any) -> Any:
        return ((jnp.tanh(X @ w[16:].reshape(11, 16)) @ w[:16] - y) ** 2).sum() / 2 + w @ w / 2

    return Workload(f, 0.3 * np.random.default_rng(seed).standard_normal(192))


def transport(seed: int) -> Workload:
    """The dual of entropic optimal transport between the colours of two photographs."""
    rng = np.random.default_rng(seed)
    a, b = (rng.choice(p.reshape(-1, 3), 300) / 255 for p in datasets.load_sample_images().images)
    cost, heat = ((a[:, None] - b) ** 2).sum(2), 3e-3
    return Workload(
        lambda v: heat * jax.nn.logsumexp((v - cost) / heat, 1).mean() - v.mean(), np.zeros(300)
    )


def atoms(seed: int) -> Workload:
    """Relax 125 Lennard-Jones atoms from a shaken cubic lattice."""
    i, j = np.triu_indices(125, 1)

    def f(x: Any) -> Any:
        r = x.reshape(-1, 3)
        q = ((r[i] - r[j]) ** 2).sum(1) ** -3
        return 4 * (q * q - q).sum()

    lattice = 1.15 * np.indices((5, 5, 5)).reshape(3, -1).T.ravel()
    return Workload(f, lattice + 0.05 * np.random.default_rng(seed).standard_normal(375))


def assimilation(seed: int) -> Workload:
    """4D-Var: the initial state of a Lorenz-96 ring, from noisy sightings of half of it."""
    rng = np.random.default_rng(seed)

    def rate(x: Any) -> Any:
        return (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + 8

    def step(x: Any, _: None) -> tuple[Any, Any]:
        after = x + 0.01 * rate(x + 0.005 * rate(x))
        return after, after

    def path(x: Any, steps: int) -> Any:
        return jax.lax.scan(step, x, length=steps)[1]

    truth = path(8 + rng.standard_normal(400), 500)[-1]
    seen = path(truth, 60)[4::5, ::2] + 0.3 * rng.standard_normal((12, 200))
    prior = np.asarray(truth) + 0.5 * rng.standard_normal(400)

    def f(x: Any) -> Any:
        return ((path(x, 60)[4::5, ::2] - seen) ** 2).sum() / 0.18 + 2 * ((x - prior) ** 2).sum()

    return Workload(f, prior)
