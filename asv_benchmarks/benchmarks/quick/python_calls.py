"""Python calls inside the package per iteration: a stand-in for overhead that needs no clock."""

from asv_benchmarks.measure import track
from asv_benchmarks.overhead import KINDS, calls_per_iteration


class PerIteration:
    params = tuple(KINDS)
    param_names = ("kind",)

    def setup_cache(self) -> dict:
        return {kind: {"calls": calls_per_iteration(kind)} for kind in self.params}

    track_calls = track("calls", "calls")
