"""Benchmarks of an2cls, and the problems and measurements they share."""

import os

# Benchmarks measure compiled kernels. Otherwise a warm-up on a small problem would compile none.
os.environ["AN2CLS_COMPILE"] = "1"
