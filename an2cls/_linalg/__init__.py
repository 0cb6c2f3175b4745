"""Linear algebra: where vectors live, one form for operators, and factorisations.

A constant that is marked "heuristic" has neither a derivation nor a recorded measurement. Its
comment gives the trade-off that it settles.
"""
