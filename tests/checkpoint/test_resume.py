"""A resumed run is the unbroken run."""

import pickle
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import double_well, rosenbrock, separable, stretched
from scipy.optimize import BFGS, SR1

import an2cls
from an2cls import State
from an2cls._checkpoint.migrations import VERSION


def assert_resumes_anywhere(problem, variant, every=1, **options):
    seen = []

    def solve(**more):
        seen.clear()
        problem.solve(
            variant,
            callback=lambda intermediate_result: seen.append(intermediate_result),
            **options,
            **more,
        )
        return list(seen)

    whole = solve(maxiter=60)
    assert len(whole) > 3
    for k in range(0, len(whole) - 1, every):
        rest = solve(maxiter=60, resume=pickle.loads(pickle.dumps(whole[k].state)))
        assert_array_equal([r.x for r in rest], [r.x for r in whole[k + 1 :]])
        assert (rest[-1].nit, rest[-1].nprod) == (whole[-1].nit, whole[-1].nprod)


hills = separable(np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x), [0, 0, 0])


@pytest.mark.parametrize(
    "problem", [rosenbrock(), stretched(rosenbrock(12), np.geomspace(1, 1e4, 12)), hills]
)
def test_any_iteration(variant, problem):
    assert_resumes_anywhere(problem, variant, every=1 + (len(problem.x0) > 3))


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "paper"},
        {"hessp": None},
        {"hessp": None, "jac": None},
        {"hessp": None, "hess": BFGS()},
        {"hessp": None, "hess": SR1()},
    ],
)
def test_other_options(options):
    assert_resumes_anywhere(rosenbrock(), "products", **options)


@pytest.mark.parametrize(
    "options", [{"M": m} for m in ("jacobi", "ichol", "amg")] + [{"max_memory": 3e4}]
)
def test_preconditioners_and_memory_limit(options):
    assert_resumes_anywhere(double_well(300), "csr", every=3, **options)


@pytest.mark.parametrize("n", [40, 1200])  # pairs in float64 and in float32
@pytest.mark.parametrize("given", [{}, {"hessp": None}])
@pytest.mark.parametrize("more", [{}, {"bounds": [(-0.5, 1.02)]}, {"M": "a matrix"}])
def test_secant_steps(n, given, more):
    more = {"M": sp.diags_array(np.linspace(1, 2, n))} if "M" in more else more
    assert_resumes_anywhere(double_well(n), "products", every=7, maxcor=6, **given, **more)


@pytest.fixture
def saved(tmp_path):
    rosenbrock(6).solve("lbfgs", maxiter=10).state.save(path := tmp_path / "run.state")
    return path


def test_file(saved):
    problem, state = rosenbrock(6), State.load(saved)
    assert (state.nit, state.fun) == (10, problem.fun(state.x))
    for resume in (state, state, saved):
        assert_array_equal(problem.solve("lbfgs", resume=resume).x, problem.solve("lbfgs").x)
    assert list(saved.parent.iterdir()) == [saved]


def test_other_step_after_resuming(saved, variant):
    assert rosenbrock(6).solve(variant, resume=saved).success


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def full_disk(file, **entries):
        file.write(b"half")
        raise OSError("no space")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        State.load(saved).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_damaged_files(saved):
    whole = saved.read_bytes()
    middle = whole.index(State.load(saved).x.tobytes())
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in [b"", b"text", flipped, *(whole[:k] for k in range(1, len(whole), 997))]:
        saved.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated, damaged"):
            State.load(saved)


@pytest.mark.parametrize(
    ("entries", "reason"),
    [
        ({"a": 1}, "not an an2cls state"),
        ({"an2cls_state": np.array([{}])}, "pickle"),
        ({"an2cls_state": VERSION}, "damaged"),
        ({"an2cls_state": VERSION + 1}, "later an2cls"),
    ],
)
def test_other_archives(tmp_path, entries, reason):
    np.savez(path := tmp_path / "other.npz", **entries)
    with pytest.raises(ValueError, match=reason):
        State.load(path)


def test_another_size(saved):
    with pytest.raises(ValueError, match=r"resume .* size 6, but x0 has size 4"):
        rosenbrock(4).solve(resume=saved)


def test_a_converged_state_of_another_function_is_no_success():
    done = rosenbrock(3).solve().state
    assert rosenbrock(3).solve(resume=done).nit == done.nit
    assert hills.solve(resume=done).fun == pytest.approx(-3)


@pytest.mark.parametrize("seed", range(20))
def test_other_args_start_afresh(seed):
    rng = np.random.default_rng(seed)
    problem, shift, nit = rosenbrock(4), 10 ** rng.uniform(-4, 0), int(rng.integers(1, 30))

    def solve(shift, **options):
        fun, jac = (lambda x, c, h=h: h(x - c) for h in (problem.fun, problem.jac))
        return an2cls.minimize(fun, np.zeros(4), (shift,), jac=jac, **options)

    state = solve(0.0, maxiter=nit).state
    for maxiter in (nit, None):
        result = solve(shift, resume=state, maxiter=maxiter)
        assert result.fun == problem.fun(result.x - shift)
    assert result.success
    assert abs(result.x - shift - 1).max() < 1e-6


def rounded_otherwise(state, ulps):
    """The state as a machine that sums in another order would have written it."""
    changed = {
        key: state._entries[key] * (1 + ulps * 2.0**-52) for key in ("point.norm", "point.f")
    }
    return State(state._entries | changed)


@pytest.mark.parametrize("ulps", [-3, 1, 50])
@pytest.mark.parametrize("maxiter", [3, 10, 1000])
@pytest.mark.parametrize("bounds", [None, [(-2, 0.9)]])
def test_another_machine_keeps_the_memory(ulps, maxiter, bounds):
    problem = rosenbrock(6)
    state = rounded_otherwise(problem.solve(maxiter=maxiter, bounds=bounds).state, ulps)
    again = problem.solve(resume=state, maxiter=state.nit, bounds=bounds).state
    for key in ("run.sigma", "run.recent", "run.first_norm", "best.x"):
        assert_array_equal(again._entries[key], state._entries[key], key)


def test_mutated_files_are_refused_or_whole(saved):
    whole, rng = saved.read_bytes(), np.random.default_rng(0)
    entries, directory, refused = State.load(saved)._entries, whole.index(b"PK\x01\x02"), 0
    for k in range(600):
        data = bytearray(whole)
        at = rng.integers(directory * (k % 2), len(data))  # no checksum covers the directory
        if k % 5:
            data[at] ^= 1 << rng.integers(8)
        else:
            data[at : at + rng.integers(9)] = rng.bytes(rng.integers(9))
        saved.write_bytes(data)
        try:
            loaded = State.load(saved)._entries
        except ValueError:
            refused += 1
        else:
            np.testing.assert_equal(loaded, entries)
    assert refused > 200


def test_a_header_that_claims_a_huge_array(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
    with zipfile.ZipFile(path := tmp_path / "huge", "w") as archive, archive.open("x", "w") as x:
        np.lib.format.write_array_header_1_0(x, header)
    with pytest.raises(ValueError, match="damaged"):
        State.load(path)
