"""Every step of the paper preset meets the paper's Assumption 0, in its M-norm form."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from problems import symmetric

from an2cls import Parameters, Solver
from an2cls._steps.model import Accuracy

SPECTRA = {
    "definite": lambda rng, n: 10 ** rng.uniform(-2, 2, n),
    "indefinite": lambda rng, n: rng.standard_normal(n) - (np.arange(n) == 0) * 4,
    "singular": lambda rng, n: rng.uniform(0, 5, n) * (np.arange(n) >= n / 3),
}


def prepare(hessian, g, **options):
    """Return the model that the solver builds where the derivatives are these."""
    solver = Solver(
        np.sum, np.zeros(len(g)), jac=lambda x: g, hess=hessian, preset="paper", **options
    )
    loop = solver._loop
    point = loop.run.point
    return loop.steps.prepare(point, Accuracy())


def check(trial, sigma, hessian, g, inverse, theta, kappa_theta):
    metric, s, mu = np.linalg.inv(inverse), trial.step, trial.mu
    kappa_c = Parameters.paper().kappa_c

    def dual(v):
        return np.sqrt(v @ inverse @ v)

    length, shift = np.sqrt(s @ metric @ s), np.sqrt(sigma) * dual(g)
    size = abs(np.linalg.eigvals(inverse @ hessian)).max()
    slack = 1e-9 * (dual(g) + size * length)
    assert trial.length == pytest.approx(length, rel=1e-6)
    assert trial.predicted == pytest.approx(-g @ s - s @ hessian @ s / 2, abs=slack * length)
    assert (trial.kind.value == "newton") == (mu <= kappa_c * shift)
    if trial.kind.value == "newton":
        r = (hessian + (shift + mu) * metric) @ s + g
        assert s @ (hessian + mu * metric) @ s >= -slack * length
        assert dual(r) <= kappa_theta * min(shift * length, dual(g)) + slack
        assert abs(r @ s) <= slack * length
    else:
        u = s / length
        assert length == pytest.approx(theta * kappa_c / np.sqrt(sigma), rel=1e-6)
        assert g @ u <= 1e-9 * dual(g)
        assert u @ hessian @ u <= -theta * mu + 1e-9 * size
        assert dual(hessian @ u) <= mu / theta + 1e-9 * size


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("wrap", [sp.csr_array, sp.linalg.aslinearoperator])
def test_krylov(spectrum, preconditioned, wrap):
    rng, kinds = np.random.default_rng(0), set()
    for n in [1, 2, 3, 5, 8, 13, 30, 60] * 3:
        hessian, g = symmetric(rng, SPECTRA[spectrum](rng, n)), rng.standard_normal(n)
        inverse = symmetric(rng, rng.uniform(0.1, 10, n)) if preconditioned else np.eye(n)
        model = prepare(wrap(hessian), g, step="krylov", M=preconditioned and wrap(inverse))
        for sigma in 10 ** rng.uniform(-12, 3, 6):  # one model, as after rejections
            trial = model.trial(sigma)
            check(trial, sigma, hessian, g, inverse, theta=0.5, kappa_theta=1.0)
            kinds.add(trial.kind.value)
    assert kinds == ({"newton", "curvature"} if spectrum == "indefinite" else {"newton"})


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("hard", [False, True])
def test_exact(spectrum, preconditioned, storage, hard):
    rng, kinds = np.random.default_rng(1), set()
    wrap = np.asarray if storage == "dense" else sp.csr_array
    for n in [2, 3, 5, 8, 13] * 2:
        # Six blocks in a shuffled order are sparse enough to be factorised as such.
        order = rng.permutation(6 * n)

        def shuffled(spectra, order=order):
            return scipy.linalg.block_diag(*(symmetric(rng, s) for s in spectra))[order][:, order]

        hessian = shuffled(SPECTRA[spectrum](rng, n) for _ in range(6))
        inverse = shuffled(rng.uniform(0.1, 10, (6, n))) if preconditioned else np.eye(6 * n)
        values, vectors = scipy.linalg.eigh(hessian, np.linalg.inv(inverse))
        g, u = rng.standard_normal(6 * n), vectors[:, 0]
        if hard:
            g -= (g @ u) / (u @ u) * u
        model = prepare(wrap(hessian), g, step="exact", M=preconditioned and wrap(inverse))
        assert type(model._pencil).__name__.lower() == storage + "pencil"
        for sigma in 10 ** rng.uniform(-12, 3, 6):
            trial = model.trial(sigma)
            check(trial, sigma, hessian, g, inverse, theta=1.0, kappa_theta=0.0)
            assert trial.mu == pytest.approx(max(0, -values[0]), abs=1e-9)
            kinds.add(trial.kind.value)
    assert kinds == ({"newton", "curvature"} if spectrum == "indefinite" else {"newton"})
