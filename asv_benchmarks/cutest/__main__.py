"""python -m asv_benchmarks.cutest SUITE"""

import os
import sys

# BLAS reads these when it loads, so they come before the import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from .command import main

try:
    main()
except ImportError as error:
    sys.exit(f"{error}\nFinished runs are kept. docs/contributing.md lists what to install.")
except KeyboardInterrupt:
    sys.exit("\nInterrupted. The same command, without --redo, goes on from here.")
