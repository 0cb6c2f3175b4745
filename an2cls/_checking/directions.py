"""Scales a direction so that a difference along it tests every entry of a derivative."""

import numpy as np

from ..kernels.jit import Array

# A balanced direction reduces its terms to this quantile. The minimum would follow one outlier.
BALANCE_QUANTILE = 0.1
# An entry that is reduced by more would hardly change x, even at the longest step.
MIN_BALANCE_FACTOR = 1e-12


def balanced(d: Array, weights: Array) -> Array:
    """Reduce the entries of d whose terms in d * weights would hide an error in the others."""
    terms = np.nan_to_num(abs(d * weights), posinf=0.0)
    if not terms.any():
        return d
    level = np.quantile(terms[terms > 0], BALANCE_QUANTILE, method="lower")
    return d * np.maximum(level / np.maximum(terms, level), MIN_BALANCE_FACTOR)
