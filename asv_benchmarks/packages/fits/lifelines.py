"""lifelines' parametric survival models, with and without covariates."""

from functools import partial

import lifelines
import numpy as np
from lifelines import datasets

from . import Fits


def fits() -> Fits:
    tables = {  # each with its columns of durations and of events
        "rossi": (datasets.load_rossi(), "week", "arrest"),
        "regression": (datasets.load_regression_dataset(), "T", "E"),
        "lung": (datasets.load_lung().dropna().drop(columns="inst"), "time", "status"),
        "larynx": (datasets.load_larynx(), "time", "death"),
    }
    for name, (data, time, event) in tables.items():
        for kind in ("Weibull", "Exponential", "LogNormal", "LogLogistic", "GeneralizedGamma"):
            model = getattr(lifelines, f"{kind}Fitter")()
            yield f"{kind} {name}", partial(model.fit, data[time], data[event])
        knots = list(np.percentile(data[time][data[event] > 0], [33, 66]))
        models = {
            "WeibullAFT": lifelines.WeibullAFTFitter(),
            "LogNormalAFT": lifelines.LogNormalAFTFitter(),
            "LogLogisticAFT": lifelines.LogLogisticAFTFitter(),
            "WeibullAFT l1": lifelines.WeibullAFTFitter(penalizer=0.05, l1_ratio=1.0),
            "CoxPH": lifelines.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=3),
            "Piecewise": lifelines.PiecewiseExponentialRegressionFitter(knots, penalizer=0.01),
        }
        if name == "regression":
            gamma = lifelines.GeneralizedGammaRegressionFitter(penalizer=0.01)
            models["GeneralizedGammaRegression"] = gamma
        for kind, model in models.items():
            yield f"{kind} {name}", partial(model.fit, data, time, event)
