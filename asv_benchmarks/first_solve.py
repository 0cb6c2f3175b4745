"""A whole process with one solve: with an empty cache of kernels, and with a full one."""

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


def process_time(imports: str, method: str, cache: str) -> float:
    """Seconds from starting Python to its exit after one solve."""
    command = [sys.executable, "-c", SOLVE.format(imports=imports, method=method)]
    start = perf_counter()
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, cwd=cache, check=True)
    return perf_counter() - start


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (process_time("import an2cls", "an2cls.minimize", cache) for _ in range(4))
        peer = min(process_time("", "'trust-ncg'", cache) for _ in range(3))
    return {"cold": cold, "warm": min(warm), "peer": peer}
