"""Seconds from starting Python to its exit after one solve."""

from asv_benchmarks import first_solve
from asv_benchmarks.measure import track


class FirstSolve:
    def setup_cache(self) -> dict:
        return first_solve.measure()

    track_cold = track("cold", "seconds")
    track_compiling = track("compiling", "seconds")
    track_warm = track("warm", "seconds")
    track_scipy = track("peer", "seconds")
