"""scikit-learn's estimators with their default settings, on raw and on standardised data."""

from functools import partial

import numpy as np
from sklearn import datasets, linear_model
from sklearn.calibration import CalibratedClassifierCV
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import NeighborhoodComponentsAnalysis
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import scale

from . import Fits

NETWORK = {"hidden_layer_sizes": (20,), "solver": "lbfgs", "random_state": 0}


def _classifiers() -> Fits:
    for data in ("iris", "wine", "breast_cancer", "digits"):
        raw, y = (a[:600] for a in getattr(datasets, f"load_{data}")(return_X_y=True))
        forms = {"raw": raw, "scaled": scale(raw), "float32": scale(raw).astype(np.float32)}
        for form, X in forms.items():
            models = [linear_model.LogisticRegression(), MLPClassifier(**NETWORK)]
            if form == "scaled":
                models.append(NeighborhoodComponentsAnalysis(2, random_state=0))
                models.append(CalibratedClassifierCV(GaussianNB(), cv=2))
                if data in ("iris", "wine"):  # its cost grows with the cube of the samples
                    models.append(GaussianProcessClassifier(1.0 * RBF()))
            for model in models:
                yield f"{type(model).__name__} {data} {form}", partial(model.fit, X, y)


def _regressors() -> Fits:
    raw, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    for form, X in {"raw": raw, "scaled": scale(raw)}.items():
        for model in (
            linear_model.HuberRegressor(),
            linear_model.PoissonRegressor(),
            linear_model.GammaRegressor(),
            linear_model.TweedieRegressor(power=1.5),
            linear_model.Ridge(positive=True),
            MLPRegressor(**NETWORK),
            GaussianProcessRegressor(1.0 * RBF() + WhiteKernel(), normalize_y=True),
        ):
            yield f"{type(model).__name__} diabetes {form}", partial(model.fit, X[:200], y[:200])


def _outliers() -> Fits:
    """With few samples for each feature, these fits come close to the default `max_iter`."""
    for seed in range(12):
        X, y = datasets.make_regression(50, 20, noise=0.05, random_state=seed)
        rng = np.random.default_rng(seed)
        X[rng.choice(50, 5, replace=False)] = rng.normal(0, 2, (5, 20))
        yield f"HuberRegressor outliers {seed}", partial(linear_model.HuberRegressor().fit, X, y)


def fits() -> Fits:
    yield from _classifiers()
    yield from _regressors()
    yield from _outliers()
