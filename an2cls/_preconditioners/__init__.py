"""Approximate inverses of the Hessian: a file each, and the one place that chooses among them.

A constant that is marked "heuristic" has neither a derivation nor a recorded measurement. Its
comment gives the trade-off that it settles.
"""
