from types import SimpleNamespace

import pytest

import an2cls


@pytest.fixture
def jax():
    module = pytest.importorskip("jax")
    if not hasattr(module, "enable_x64"):  # its place before JAX 0.8
        module.enable_x64 = pytest.importorskip("jax.experimental").enable_x64
    with module.enable_x64(True):
        yield module


@pytest.fixture
def torch():
    module = pytest.importorskip("torch")
    module.manual_seed(0)
    return module


@pytest.fixture(params=["jax", "torch"])
def library(request):
    module = request.getfixturevalue(request.param)
    if request.param == "jax":
        return SimpleNamespace(
            xp=module.numpy,
            adapt=an2cls.from_jax,
            cast=lambda x, name: x.astype(name),
            cut=module.lax.stop_gradient,
        )
    return SimpleNamespace(
        xp=module,
        adapt=an2cls.from_torch,
        cast=lambda x, name: x.to(getattr(module, name)),
        cut=module.Tensor.detach,
    )
