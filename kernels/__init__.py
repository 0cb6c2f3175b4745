"""Numba kernels: arrays and scalars in, no Python objects, no policy. Not part of the API."""
