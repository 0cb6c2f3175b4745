"""Target: with multigrid, the obstacle problem with n = 250,000 is 3x faster than L-BFGS-B."""

from time import perf_counter

from threadpoolctl import threadpool_limits

from asv_benchmarks.measure import track
from asv_benchmarks.problems import example


class Obstacle:
    timeout = 900

    def setup_cache(self) -> dict:
        script, figures = example("obstacle"), {}
        script.with_an2cls(script.Obstacle(40))  # compile
        problem = script.Obstacle(500)
        for name, solve in [("an2cls", script.with_an2cls), ("peer", script.with_lbfgsb)]:
            with threadpool_limits(1, user_api="blas"):
                start = perf_counter()
                result = solve(problem)
                figures[name] = perf_counter() - start
            if not problem.stationarity(result.x, result.jac) <= script.GTOL:
                raise RuntimeError(f"{name} did not reach the tolerance")
        return figures | {"speedup": figures["peer"] / figures["an2cls"]}

    track_an2cls = track("an2cls", "seconds")
    track_lbfgsb = track("peer", "seconds")
    track_speedup = track("speedup", "ratio")
