"""The schema lists all that a run stores, and a file that breaks it never reaches a kernel."""

from pathlib import Path

import numpy as np
import pytest
from meshes import laplacian, membrane
from problems import rosenbrock
from scipy.optimize import BFGS

from an2cls import State
from an2cls._checkpoint.schema import checked, expected

FIXTURES = sorted(Path(__file__).with_name("fixtures").glob("v2-*.state"))
MESH = membrane(laplacian(36))


@pytest.mark.parametrize(
    ("problem", "variant", "options"),
    [
        (rosenbrock(6), "products", {"gtol": 0}),
        (rosenbrock(6), "products", {"hessp": None, "jac": None, "gtol": 1e-7}),
        (rosenbrock(6), "products", {"hess": BFGS(), "bounds": [(-2, 0.9)]}),
        (rosenbrock(6), "dense", {"second_order": True}),
        (MESH, "products", {}),
        (MESH, "csr", {"M": None}),
        (MESH, "products", {"M": "ichol", "hess_sparsity": laplacian(36)}),
    ],
)
def test_every_entry_is_listed(problem, variant, options):
    states = []
    result = problem.solve(
        variant,
        callback=lambda intermediate_result: states.append(intermediate_result.state),
        **options,
    )
    for state in [*states, result.state]:
        entries = checked(state._entries, "the state")
        assert [name for name in entries if expected(name) is None] == []


def spoilt(value):
    """Yield the value with another type or shape, and with indices that lead outside an array."""
    if not isinstance(value, np.ndarray):
        yield 1.5 if isinstance(value, str) else "text"
        return
    yield from (value[..., None], value.astype(complex), 1.0)
    if value.dtype.kind == "i" and value.size > 2:
        yield from (value[:-1], value - 1, value + 10**6)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_a_spoilt_entry_is_refused(fixture, tmp_path):
    entries, path = State.load(fixture)._entries, tmp_path / "spoilt.npz"
    n = entries["point.x"].size
    for name, value in entries.items():
        is_vector = np.shape(value) == (n,) and "n" in expected(name).shape
        for other in [*spoilt(value), value[:-1]] if is_vector else spoilt(value):
            with pytest.raises(ValueError, match="damaged"):
                checked(entries | {name: other}, "the state")
    np.savez(path, **entries | {"point.g": entries["point.g"][:-1]})
    with pytest.raises(ValueError, match=r"damaged: point\.g"):
        State.load(path)


def test_a_file_from_a_machine_with_another_byte_order(tmp_path):
    problem, path = rosenbrock(6), tmp_path / "swapped.npz"
    entries = problem.solve(hessp=None, maxiter=10).state._entries
    arrays = {name: np.asarray(value) for name, value in entries.items()}
    np.savez(path, **{name: a.astype(a.dtype.newbyteorder()) for name, a in arrays.items()})
    assert list(problem.solve(hessp=None, resume=path).x) == list(problem.solve(hessp=None).x)
