"""`an2cls.least_squares` and `an2cls.curve_fit` against SciPy's, and against Ceres.

`nist`, `equations` and `large` each measure one part, and `command` prints their tables.
"""
