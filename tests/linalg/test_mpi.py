"""Real runs on 1, 2 and 3 ranks. One launch for each count runs every case in mpi/ranks.py."""

import contextlib
import functools
import importlib.util
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from linalg.mpi.sliced import CUTS, SOLVES, Chain, N
from problems import ROOT

import an2cls
from an2cls import Status

HERE = Path(__file__).resolve().parent
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
TIME_OUT = 120  # seconds; the first launch may have to compile the kernels
# Random vectors and the number of pairs depend on the layout, so these take paths of their own.
OWN_PATH = "scaling", "probe", "certificate", "lbfgs", "lbfgs differences", "bounds lbfgs"
OWN_PATH += "paired", "hess operator", "central", "bounds", "bounds differences", "secant"
COUNTED = {"plain": 2, "M operator": 2, "differences": 2, "lbfgs": 2, "lbfgs differences": 3}
RESUMED = (
    "secant",
    "plain",
    "M function",
    "differences",
    "lbfgs",
    "scaling",
    "bounds",
    "certificate",
)
STOPS = {
    ("fault", "fun", "nan", 1): Status.NOT_FINITE,
    ("fault", "jac", "nan", 1): Status.NOT_FINITE,
    ("fault", "hessp", "nan", 9): Status.BAD_HESSIAN,
    ("fault", "M", "nan", 9): Status.BAD_PRECONDITIONER,
    ("fault", "callback", "stop", 2): Status.CALLBACK,
    ("argument", "indefinite M"): Status.BAD_PRECONDITIONER,
    ("argument", "unsymmetric M"): Status.BAD_PRECONDITIONER,
    ("argument", "max_time"): Status.MAX_TIME,
    ("late", 12): Status.MAX_TIME,
    ("late", 25): Status.MAX_TIME,
}
TARGETS = "fun", "jac", "hessp", "hess", "M", "M(x)", "callback", "hessp with M"
TARGETS += "jac forward", "jac central", "hessp in bounds"
ERRORS = {("fault", name, "raise", call): "on purpose" for name in TARGETS for call in (1, 2, 3, 4)}
ERRORS |= {("fault", name, "shape", 2): name for name in ("fun", "jac", "hessp", "M")}
ERRORS |= {("argument", name): name for name in ("x0", "gtol", "fun", "M")}
ERRORS |= {("argument", "resume"): "absent"}
REFUSALS = {
    "exact": "with comm, step='exact'",
    "dense": "with comm, hess must be a LinearOperator",
    "sparse": "with comm, hess must be a LinearOperator",
    "BFGS": "with comm, hess cannot be a quasi-Newton matrix",
    "no jac": "with comm, jac must be given",
    "all empty": "x0 is empty on every rank",
    "comm": "comm must be an mpi4py communicator",
} | {name: f"with comm, M='{name}'" for name in ("jacobi", "ichol", "amg")}
DISAGREEMENTS = {
    ("argument", "other gtol"): "differ in their options",
    ("argument", "other hessp"): "differ in their options",
    ("misresumed", "older"): "or resume",
    ("misresumed", "neighbour"): "another slice",
    ("misresumed", "finished"): "another slice",
    ("refused", "local fun"): "the same, global value",
}
CASES = [
    *[("solve", name, layout) for name in SOLVES for layout in CUTS],
    *[("reductions", name) for name in COUNTED],
    *[("resumed", name) for name in RESUMED],
    *[("refused", name) for name in REFUSALS],
    *STOPS,
    *ERRORS,
    ("few", "jac"),
    ("few", "hessp"),
    ("printed",),
    ("dropped",),
    ("through_scipy",),
    ("paired", False),
    ("paired", True),
]
CASES_OF_SEVERAL = [*DISAGREEMENTS, ("memory", None), ("memory", "lbfgs")]


def launch(ranks, *arguments):
    """Return the exit code, which is None after a time-out, and the output."""
    if not (MPIEXEC and importlib.util.find_spec("mpi4py")):
        pytest.skip("needs mpi4py and mpiexec")
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-W", "error", "-m", "mpi4py", *arguments]
    # Ranks may outnumber the cores, so MPICH is told to sleep when it waits.
    env = os.environ | {"OMP_NUM_THREADS": "1", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=env, text=True, start_new_session=True, **pipes) as process:
        try:
            output = process.communicate(timeout=TIME_OUT)[0]
            return process.returncode, output
        except subprocess.TimeoutExpired:
            return None, "timed out"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def records(path):
    with contextlib.suppress(EOFError, FileNotFoundError), open(path, "rb") as file:
        while True:
            yield pickle.load(file)


@pytest.fixture(scope="module", params=[1, 2, 3], ids="{} ranks".format)
def outcomes(request, tmp_path_factory):
    """For each case, a list of what it gave or raised on each rank."""
    ranks, folder = request.param, tmp_path_factory.mktemp("mpi")
    cases = CASES + CASES_OF_SEVERAL * (ranks > 1)
    (folder / "cases").write_bytes(pickle.dumps(cases))
    code, output = launch(ranks, HERE / "mpi" / "ranks.py", folder)
    rows = list(zip(*(records(folder / f"{rank}.pickle") for rank in range(ranks)), strict=False))
    assert code == 0, f"at {cases[len(rows) :][:1]}: {output}"
    return dict(zip(cases, rows, strict=True))


def several(outcomes, case):
    if len(outcomes["printed",]) == 1:
        pytest.skip("needs two ranks")
    return outcomes[case]


def joined(results):
    """Return the whole x, once the ranks have been seen to agree to the bit on all else."""
    for result in results:
        if isinstance(result, Exception):
            raise result
    keys = "status", "fun", "nit", "nfev", "njev", "nhev", "nprod", "min_curvature"
    assert len({repr([result[key] for key in keys]) for result in results}) == 1
    return np.concatenate([result.x for result in results])


@functools.cache
def serial(name):
    arguments, options = SOLVES[name]
    problem = Chain(**arguments)
    return problem, problem.solve(**options(problem))


@pytest.mark.parametrize("layout", CUTS)
@pytest.mark.parametrize("name", SOLVES)
def test_answer_is_the_serial_one(outcomes, name, layout):
    results, (problem, expected) = outcomes["solve", name, layout], serial(name)
    x, first = joined(results), results[0]
    assert [r.x.size for r in results] == np.diff(CUTS[layout][len(results)]).tolist()
    assert first.success and expected.success
    assert first.fun == pytest.approx(expected.fun, abs=1e-9)
    sign = np.sign(x @ expected.x)  # either way down from the saddle will do
    assert problem.scale * x * sign == pytest.approx(problem.scale * expected.x, abs=1e-4)
    g = problem.jac(x)
    if "bounds" in name:
        box = problem.bounds()
        g = np.clip(x - g, box.lb, box.ub) - x
        mask = np.concatenate([r.active_mask for r in results])
        assert mask.any() and np.array_equal(mask, expected.active_mask)
    assert np.linalg.norm(g / problem.scale) <= 2e-5  # √(2δ) for the default δ ≤ 2e-10
    if name in OWN_PATH:
        assert first.nprod + first.nit <= 2 * (expected.nprod + expected.nit)
    else:
        assert (first.nit, first.nfev) == (expected.nit, expected.nfev)


@pytest.mark.parametrize("form", ["jac", "hessp"])
def test_the_default_test_with_few_unknowns(outcomes, form):
    results, problem = outcomes["few", form], Chain(cuts=(0, 7), decades=2)
    x = joined(results)
    assert results[0].success
    assert np.linalg.norm(problem.jac(x) / problem.scale) <= 1e-7


def test_default_scaling_saves_products(outcomes):
    result = outcomes["solve", "scaling", "uneven"][0]
    assert result.success and not serial("scaling")[0].solve(M=False, maxfev=result.nfev).success


def test_certificate_gives_the_lowest_eigenvalue(outcomes):
    results, problem = outcomes["solve", "certificate", "empty"], Chain(saddle=True)
    x = joined(results)
    lowest = np.linalg.eigvalsh([problem.hessp(x, v) for v in np.eye(N)])[0]
    assert lowest > 0 and results[0].min_curvature == pytest.approx(lowest, abs=1e-2)


@pytest.mark.parametrize("name", COUNTED)
def test_reductions_a_lanczos_step(outcomes, name):
    for counts in outcomes["reductions", name]:
        assert counts.size > 20 and 0 < counts.max() <= COUNTED[name]


@pytest.mark.parametrize("name", RESUMED)
def test_resuming_from_files_changes_no_bit(outcomes, name):
    whole, resumed = outcomes["solve", name, "empty"], outcomes["resumed", name]
    assert np.array_equal(joined(resumed), joined(whole))
    assert resumed[0].nit == whole[0].nit > 3


@pytest.mark.parametrize("M", [None, "lbfgs"])
def test_no_rank_holds_a_whole_vector(outcomes, M):
    peaks = several(outcomes, ("memory", M))
    assert peaks[0] < 1 < peaks[-1]


@pytest.mark.parametrize("case", STOPS, ids=str)
def test_one_rank_stops_all(outcomes, case):
    assert np.isfinite(joined(outcomes[case])).all()
    assert outcomes[case][0].status == STOPS[case]


@pytest.mark.parametrize("case", ERRORS, ids=str)
def test_an_exception_on_one_rank_raises_on_all(outcomes, case):
    *others, own = outcomes[case]
    assert isinstance(own, Exception) and ERRORS[case] in str(own)
    assert all(isinstance(e, RuntimeError) and "another rank" in str(e) for e in others)


@pytest.mark.parametrize("name", REFUSALS)
def test_refusal_is_clear_on_every_rank(outcomes, name):
    for error in outcomes["refused", name]:
        assert isinstance(error, ValueError | TypeError) and REFUSALS[name] in str(error)


@pytest.mark.parametrize("case", DISAGREEMENTS, ids=str)
def test_ranks_that_disagree_are_refused(outcomes, case):
    errors = several(outcomes, case)
    assert all(isinstance(error, ValueError | RuntimeError) for error in errors)
    assert DISAGREEMENTS[case] in str(errors[-1])


def test_only_rank_0_prints(outcomes):
    first, *others = outcomes["printed",]
    assert "Converged" in first and not any(others)


def test_comm_goes_through_scipy(outcomes):
    ours = joined(outcomes["solve", "plain", "uneven"])
    assert np.array_equal(joined(outcomes["through_scipy",]), ours)


def test_jac_true_goes_through_scipy(outcomes):
    for direct, wrapped in zip(outcomes["paired", False], outcomes["paired", True], strict=True):
        assert wrapped.success
        assert (wrapped.nfev, list(wrapped.x)) == (direct.nfev, list(direct.x))


def test_communicators_are_freed(outcomes):
    assert all(left == [False, False] for left in outcomes["dropped",])


def test_example_finds_its_known_minimiser():
    """Two ranks exchange rows, and the third has none."""
    code, output = launch(3, ROOT / "examples" / "mpi_pde.py", "80")
    assert code == 0 and output.count("known minimiser") == 1, output


def test_missing_mpi4py_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(ImportError, match="pip install mpi4py"):
        an2cls.minimize(np.sum, [1.0], jac=np.ones_like, comm=object())
