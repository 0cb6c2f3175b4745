"""python -m asv_benchmarks.workloads"""

import os
import sys

# BLAS reads these when it loads, so they come before the import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

try:
    from .command import main
except ModuleNotFoundError as error:
    sys.exit(f'{error}\nThe workloads need: pip install -e ".[bench]"')

main()
