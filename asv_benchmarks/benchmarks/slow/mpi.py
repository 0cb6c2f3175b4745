"""Target at n = 4e6: two single-threaded ranks take at most 0.65 of the time of one."""

from asv_benchmarks import mpi
from asv_benchmarks.measure import track


class TwoRanks:
    timeout = 900

    def setup_cache(self) -> dict:
        return mpi.scaling() | mpi.cost_model(2)

    track_one_rank = track("time_1", "seconds")
    track_two_ranks = track("time_2", "seconds")
    track_ratio = track("ratio", "ratio")
    track_step_overhead = track("overhead", "seconds")
    track_reduction = track("reduction", "seconds")
