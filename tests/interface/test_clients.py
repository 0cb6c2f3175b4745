"""`minimize` as the method inside other packages, against the answers of their own solvers."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import an2cls


def bumpy(x, centre):
    """Least at `centre`, with a local minimum near every whole step from it."""
    return np.sum((x - centre) ** 2 + 2 * np.sin(np.pi * (x - centre)) ** 2)


def bumpy_jac(x, centre):
    return 2 * (x - centre) + 2 * np.pi * np.sin(2 * np.pi * (x - centre))


def bumpy_hess(x, centre):
    return np.diag(2 + 4 * np.pi**2 * np.cos(2 * np.pi * (x - centre)))


@pytest.mark.parametrize(
    "given", [{}, {"jac": bumpy_jac}, {"jac": bumpy_jac, "hess": bumpy_hess}], ids=len
)
def test_basinhopping(given):
    centre, x0 = np.array([0.3, -0.2]), [2.3, 1.8]
    assert an2cls.minimize(bumpy, x0, (centre,), **given).fun > 1
    local = {"method": an2cls.minimize, "args": (centre,), **given}
    result = scipy.optimize.basinhopping(bumpy, x0, 40, stepsize=1, minimizer_kwargs=local, rng=0)
    assert result.success
    assert result.minimization_failures == 0
    assert_allclose(result.x, centre, atol=1e-6)


@pytest.mark.parametrize("name", ["Logit", "Poisson", "NegativeBinomial"])
def test_statsmodels(name):
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(300), rng.standard_normal((300, 2))])
    counts = rng.poisson(np.exp(design @ [0.3, 0.5, -0.4]) * rng.gamma(2, 0.5, 300))
    model = getattr(models, name)(counts.clip(max=1) if name == "Logit" else counts, design)
    expected = model.fit(disp=False)
    fit = model.fit(method="minimize", min_method=an2cls.minimize, disp=False)
    assert fit.mle_retvals["converged"]
    assert fit.llf >= expected.llf - 1e-7
    assert_allclose(fit.params, expected.params, atol=1e-4)
    assert_allclose(fit.bse, expected.bse, rtol=1e-3)


@pytest.mark.parametrize("least_rate", [-np.inf, 0])
def test_lmfit(least_rate):
    lmfit = pytest.importorskip("lmfit")
    t = np.linspace(0, 5, 60)
    data = 3 * np.exp(-0.7 * t) + 0.5 + 0.05 * np.random.default_rng(0).standard_normal(t.size)

    def residual(p):
        return p["height"] * np.exp(-p["rate"] * t) + p["floor"] - data

    start = lmfit.create_params(height=1, rate={"value": 2, "min": least_rate}, floor=0)
    expected = lmfit.minimize(residual, start)
    fit = lmfit.Minimizer(residual, start).scalar_minimize(method=an2cls.minimize)
    assert fit.success
    assert_allclose(fit.chisqr, expected.chisqr, rtol=1e-8)
    for name in start:
        assert_allclose(fit.params[name].value, expected.params[name].value, rtol=1e-5)
