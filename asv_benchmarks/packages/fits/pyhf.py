"""pyhf's tests of a signal in binned counts. Its PyTorch backend gives a gradient, NumPy's none."""

from functools import partial
from itertools import product

import numpy as np
import pyhf
import torch

from . import Fits


def _hypothesis_tests(backend: str) -> Fits:
    for bins, seed in product((2, 5, 12, 30), range(3)):
        rng = np.random.default_rng(seed)
        background = rng.uniform(30, 200, bins)
        signal = background * rng.uniform(0.05, 0.2, bins)
        for kind in ("uncorrelated", "correlated"):
            if kind == "uncorrelated":
                factors = [0.1]  # the uncertainty of the background
            else:
                factors = [rng.uniform(1, 1.2, bins), rng.uniform(0.8, 1, bins)]  # up and down
            build = getattr(pyhf.simplemodels, f"{kind}_background")
            model = build(list(signal), list(background), *(list(background * f) for f in factors))
            counts = rng.poisson(background + signal if seed else background)
            data = [*counts.astype(float), *model.config.auxdata]
            test = partial(pyhf.infer.hypotest, 1.0, data, model, test_stat="qtilde")
            yield f"hypotest {backend} {kind} {bins} bins {seed}", test


def fits() -> Fits:
    before, dtype = pyhf.get_backend(), torch.get_default_dtype()  # a backend sets both
    try:
        for backend in ("numpy", "pytorch"):
            pyhf.set_backend(backend, precision="64b")
            yield from _hypothesis_tests(backend)
    finally:
        pyhf.set_backend(*before)
        torch.set_default_dtype(dtype)
