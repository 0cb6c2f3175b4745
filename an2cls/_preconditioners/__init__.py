"""Approximate inverses of the Hessian: a file each, and the one place that chooses among them."""
