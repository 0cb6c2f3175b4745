"""choix's estimates of the strengths of items from simulated comparisons."""

import random
from functools import partial
from itertools import product

import choix
import numpy as np

from . import Fits


def fits() -> Fits:
    for (items, size), seed in product(((5, 60), (20, 400)), range(2)):
        np.random.seed(seed)  # noqa: NPY002 (choix draws from both global generators)
        random.seed(seed)
        strengths = choix.generate_params(items, interval=4.0)
        pairs = choix.generate_pairwise(strengths, size)
        rankings = choix.generate_rankings(strengths, size // 5, size=3)
        winners = [(ranking[0], ranking[1:]) for ranking in rankings]
        tasks = {choix.opt_pairwise: pairs, choix.opt_rankings: rankings, choix.opt_top1: winners}
        for method, (fit, data) in product(("Newton-CG", "BFGS"), tasks.items()):
            name = f"{fit.__name__} {method} {items} items {seed}"
            yield name, partial(fit, items, data, method=method)
