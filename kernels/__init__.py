"""Numba kernels, which take arrays and scalars and set no policy. They are not part of the API.

Many loops cast their indices to np.uintp, because Numba tests every signed index for a negative
value.

A kernel that takes `lo` and `hi` works on the block of entries lo:hi. It returns two sums over that
block, or zeros in place of those that it does not need, so that one driver can run any such kernel
in parallel.

A `tiered` kernel also runs in Python, where it must give the same bits. docs/architecture.md has
the rules for writing one.
"""
