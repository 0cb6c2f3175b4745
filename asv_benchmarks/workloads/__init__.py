"""Problems of the kinds that people bring to a minimiser, and a race with SciPy on them.

`race.race` runs it, and `figures.summarise` gives its figures. JAX supplies the derivatives.
"""

import os

# Read when JAX first computes. Times are CPU seconds, which idle threads would add to.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
