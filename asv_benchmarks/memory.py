"""Peak memory of a solve whose Lanczos runs are far longer than `max_memory` can store."""

import tracemalloc

from asv_benchmarks.measure import run, warm_up
from asv_benchmarks.problems import Chain


def measure(n: int, budget: int, stiffness: float) -> dict[str, float]:
    """Solve with `max_memory` set to `budget` vectors; "excess" is the peak less that, in vectors.

    tracemalloc sees the arrays of NumPy and Numba, touched or not. The peak includes the
    temporaries of the problem's own functions.
    """
    # The compiler's memory must not count, so every kernel runs once before tracing starts.
    warm_up()
    small = Chain(2000, stiffness)
    run(small, max_memory=budget * small.x0.nbytes)
    problem = Chain(n, stiffness)
    vector = problem.x0.nbytes
    tracemalloc.start()
    try:
        outcome = run(problem, max_memory=budget * vector)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    return {
        "solved": outcome.solved,
        "products": outcome.products,
        "per_iteration": outcome.products / outcome.iterations,
        "excess": peak / vector - budget,
    }
