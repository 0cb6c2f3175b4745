import pytest
from problems import VARIANTS


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param
