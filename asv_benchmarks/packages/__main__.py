"""python -m asv_benchmarks.packages"""

import os

# BLAS reads these when it loads, so they come before the import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from .command import main

main()
