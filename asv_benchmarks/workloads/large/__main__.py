"""python -m asv_benchmarks.workloads.large"""

import os
import sys

# The libraries read these when they load, so they come before the import.
for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

try:
    from .command import main
except ModuleNotFoundError as error:
    sys.exit(f'{error}\nThe workloads need: pip install -e ".[bench]"')

main()
