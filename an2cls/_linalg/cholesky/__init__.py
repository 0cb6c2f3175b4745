"""Cholesky factorisations of a sparse matrix plus a multiple of I."""
