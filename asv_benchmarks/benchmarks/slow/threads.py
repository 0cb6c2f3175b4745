"""From which length two threads pay in the two passes of a Lanczos step."""

from time import perf_counter
from unittest.mock import patch

import numpy as np

from an2cls._linalg import space as _space
from an2cls.kernels import vectors


def step_time(n: int, threads: int) -> float:
    with patch.object(_space, "_threads", return_value=threads):
        space = _space.Space(n)
    basis, times = np.ones((42, n)), []
    for j in range(1, 41):
        w = 2 * basis[j]
        start = perf_counter()
        space.sum(vectors.dot, basis[j], w)
        space.sum(vectors.recur, w, basis[j], basis[j - 1], 1.0, 1.0, 0.0, basis[j + 1])
        times.append(perf_counter() - start)
    space.close()
    return float(np.median(times))


class Passes:
    params = (2**17, 2**18, 2**19, 2**20)
    param_names = ("n",)

    def track_two_over_one(self, n: int) -> float:
        two, one = np.min([[step_time(n, 2), step_time(n, 1)] for _ in range(3)], axis=0)
        return float(two / one)

    track_two_over_one.unit = "ratio"  # type: ignore[attr-defined]
