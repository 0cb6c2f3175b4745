import os
import sys

import pytest
from problems import ROOT, VARIANTS

# For asv_benchmarks. Appended, so that an installed an2cls comes before the checkout's.
sys.path.append(str(ROOT))
# Tests run on compiled kernels, in child processes too, unless they ask for the interpreter.
os.environ["AN2CLS_COMPILE"] = "1"


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param
