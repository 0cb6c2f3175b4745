"""statsmodels' likelihoods of discrete outcomes, mixed models and time series."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from . import Fits


def _regression(name: str, stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
    data = getattr(sm.datasets, name).load()
    return np.asarray(data.endog)[::stride], sm.add_constant(np.asarray(data.exog)[::stride])


def _discrete() -> Fits:
    grades, votes, visits = (
        _regression("spector"),
        _regression("anes96"),
        _regression("randhie", 20),
    )
    for model in (sm.Logit(*grades), sm.Probit(*grades), sm.MNLogit(*votes), sm.Poisson(*visits)):
        for method in ("bfgs", "lbfgs", "ncg"):
            yield f"{type(model).__name__} {method}", partial(model.fit, method=method, disp=0)
    for kind in (
        sm.NegativeBinomial,
        sm.NegativeBinomialP,
        sm.GeneralizedPoisson,
        sm.ZeroInflatedPoisson,
    ):
        yield kind.__name__, partial(kind(*visits).fit, disp=0)
    party, X = votes
    yield "OrderedModel", partial(OrderedModel(party, X[:, 1:]).fit, method="bfgs", disp=0)


def _mixed() -> Fits:
    mixed, firms = sm.MixedLM.from_formula, sm.datasets.grunfeld.load_pandas().data
    yield "MixedLM grunfeld", mixed("invest ~ value + capital", firms, groups="firm").fit
    group = np.repeat(np.arange(20), 6)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, intercepts = rng.normal(size=120), rng.normal(size=20)
        slopes = 1 + 0.3 * seed * rng.normal(size=20)  # seed 0 has a true variance of zero
        y = intercepts[group] + slopes[group] * x + rng.normal(size=120)
        data = pd.DataFrame({"group": group, "x": x, "y": y})
        yield f"MixedLM slopes {seed}", mixed("y ~ x", data, groups="group", re_formula="~x").fit


def _column(data: str, name: str) -> np.ndarray:
    return getattr(sm.datasets, data).load_pandas().data[name].to_numpy(float)


def _time_series() -> Fits:
    series = {  # a multiplicative season needs positive values
        "nile": _column("nile", "volume"),
        "sunspots": _column("sunspots", "SUNACTIVITY")[:150] + 1,
        "inflation": _column("macrodata", "infl") + 10,
        "gdp": _column("macrodata", "realgdp"),
    }
    for name, y in series.items():
        for order in ((1, 0, 0), (1, 1, 1), (2, 1, 2)):
            yield f"ARIMA{order} {name}", sm.tsa.ARIMA(y, order=order).fit
        for model in (
            sm.tsa.UnobservedComponents(y, "lltrend"),
            ETSModel(y, trend="add", damped_trend=True),
        ):
            yield f"{type(model).__name__} {name}", partial(model.fit, disp=0)
        for model in (
            sm.tsa.SimpleExpSmoothing(y, initialization_method="estimated"),
            sm.tsa.ExponentialSmoothing(y, trend="add", seasonal="mul", seasonal_periods=4),
        ):
            yield f"{type(model).__name__} {name}", model.fit
    yield "MarkovRegression", sm.tsa.MarkovRegression(_column("macrodata", "tbilrate"), 2).fit


def fits() -> Fits:
    yield from _discrete()
    yield from _mixed()
    yield from _time_series()
