import sys

import pytest
from problems import ROOT, VARIANTS

# For asv_benchmarks. Appended, so that an installed an2cls comes before the checkout's.
sys.path.append(str(ROOT))


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param
