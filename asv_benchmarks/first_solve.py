"""A whole process with one solve: on an empty cache of kernels, filling it, and on a full one."""

import os
import subprocess
import sys
import tempfile
from time import perf_counter

SOLVE = """
import numpy as np
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess_prod
{imports}
result = minimize(rosen, np.zeros(20), jac=rosen_der, hessp=rosen_hess_prod, method={method})
assert result.success, result.message
"""


def process_time(imports: str, method: str, cache: str, compiled: bool = False) -> float:
    """Seconds from starting Python to its exit after one solve."""
    command = [sys.executable, "-c", SOLVE.format(imports=imports, method=method)]
    env = os.environ | {"NUMBA_CACHE_DIR": cache, "AN2CLS_COMPILE": str(int(compiled))}
    start = perf_counter()
    subprocess.run(command, env=env, cwd=cache, check=True)
    return perf_counter() - start


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        ours = "import an2cls", "an2cls.minimize", cache
        cold = min(process_time(*ours) for _ in range(3))  # which leave the cache empty
        compiling = process_time(*ours, compiled=True)
        warm = min(process_time(*ours) for _ in range(3))
        peer = min(process_time("", "'trust-ncg'", cache) for _ in range(3))
    return {"cold": cold, "compiling": compiling, "warm": warm, "peer": peer}
