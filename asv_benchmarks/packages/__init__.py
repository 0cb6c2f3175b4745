"""Fits of real packages, in which an2cls takes the place of SciPy's method.

`fits` has each package's fits, `switch.switched` makes the change, and `compare.compare` runs the
fits with and without it.
"""
