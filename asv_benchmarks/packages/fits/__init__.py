"""Documented uses of each package, on its bundled data or on seeded, simulated data.

Each module has a generator `fits` of names and functions without arguments. Call each function
before drawing the next, since a fit may go on from the model of the one before it.
"""

from collections.abc import Callable, Iterator

Fits = Iterator[tuple[str, Callable[[], object]]]

# The module with the fits of each package.
MODULES = {
    "scikit-learn": "sklearn",
    "statsmodels": "statsmodels",
    "lifelines": "lifelines",
    "pyhf": "pyhf",
    "botorch": "botorch",
    "choix": "choix",
}
