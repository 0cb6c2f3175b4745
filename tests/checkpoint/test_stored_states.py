"""States that a release has written open, whole, in every later one. Never rewrite the fixtures.

Those of version 1 are of `rosenbrock(6).solve(variant, maxiter=10, **options)`.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from meshes import laplacian, membrane
from problems import rosenbrock, stretched
from scipy.optimize import BFGS

from an2cls import Parameters, State, Status, check_derivatives, least_squares
from an2cls._checkpoint.migrations import name_in_3

FIXTURES = Path(__file__).with_name("fixtures")
# The ends of the names of what removed rules remembered.
REMOVED = ("run.looks", "run.rejections", "run.rho", "run.crawls")
REMOVED += (".surprise", ".goal", ".wait", ".level")


def with_meaning(stored):
    return {key for key in stored if not key.endswith(REMOVED)}


RUNS = {
    "default": ("products", {}),
    "lbfgs": ("lbfgs", {}),
    "ichol": ("csr", {"M": "ichol"}),
    "bfgs-bounded": ("products", {"hess": BFGS(), "bounds": [(-2, 0.9)] * 6}),
}


@pytest.mark.parametrize("name", RUNS)
def test_version_1(name):
    path, problem, (variant, options) = FIXTURES / f"v1-{name}.state", rosenbrock(6), RUNS[name]
    state = State.load(path)
    assert (state.nit, state.fun) == (10, pytest.approx(problem.fun(state.x)))
    # Resuming and stopping at once gives back every stored entry: none was dropped on the way.
    again = problem.solve(variant, resume=state, maxiter=10, **options).state._entries
    with np.load(path) as stored:
        unread = {"an2cls_state", "run.effort" * (variant == "csr")}
        unread |= {"objective.order", "objective.stride"}  # of differences, which these runs lack
        unread |= (
            {"point.norm", "best.norm"} if "bounds" in options else set()
        )  # whose meaning was corrected
        scaling = stored["preconditioner.kind"] == "scaling"  # which the next test follows
        for key in with_meaning(stored) - unread:
            # Rebuilding a model may call the Hessian.
            if not key.startswith(("calls.", "preconditioner.") if scaling else "calls."):
                now = name_in_3(key)
                np.testing.assert_array_equal(again[now], stored[key], err_msg=key)
    result = problem.solve(variant, resume=state, **options)
    assert result.success
    assert result.fun < state.fun


def test_version_1_scaling_becomes_the_diagonal():
    path, plain, scales = FIXTURES / "v1-scaled.state", rosenbrock(6), np.geomspace(1, 1e4, 6)
    problem = stretched(plain, scales)
    again = problem.solve(resume=path, maxiter=10).state._entries
    with np.load(path) as stored:
        assert list(again["preconditioner.diagonal"]) == list(stored["preconditioner.inverse"])
        assert again["run.sigma"] == stored["run.sigma"]
    assert np.linalg.norm(problem.jac(problem.solve(resume=path).x)) < 1e-5


def test_version_1_pickled():
    state = pickle.loads((FIXTURES / "v1-default.pickle").read_bytes())
    np.testing.assert_array_equal(state.x, State.load(FIXTURES / "v1-default.state").x)
    assert rosenbrock(6).solve(resume=state).success


def stored(name):
    return pickle.loads((FIXTURES / f"v1-{name}.pickle").read_bytes())


def test_version_1_result():
    result, problem = stored("result"), rosenbrock(6)
    assert result.status is Status.MAX_ITERATIONS
    assert [it.nit for it in result.history] == list(range(1, 11))
    assert repr(result.history) == "<10 iterations>"
    assert result.history[-1].fun == result.state.fun == pytest.approx(problem.fun(result.state.x))
    assert len(result.allvecs) == 11
    assert problem.solve(resume=result.state, bounds=[(-2, 0.9)] * 6).success


def test_version_1_parameters():
    presets = stored("parameters")
    assert presets[1] == Parameters.paper()
    assert (presets[2].window, presets[2].caution, presets[0].gamma_0) == (5, None, 0.01)
    assert all(rosenbrock().solve(preset=preset).success for preset in presets)


def test_version_1_report():
    assert stored("report").passed == ("gradient",)


MESH = membrane(laplacian(24))
RUNS_2 = {  # the problem, the variant, the iterations before the state, and the options
    "secant": (rosenbrock(6), "products", 10, {"hessp": None}),
    "values": (rosenbrock(6), "products", 10, {"hessp": None, "jac": None}),
    "bounded": (rosenbrock(6), "products", 10, {"bounds": [(-2, 0.9)] * 6}),
    "matrix": (MESH, "csr", 2, {"M": None}),
    "amg": (MESH, "products", 2, {"M": "amg", "hess_sparsity": laplacian(24)}),
}


def resume_stored(path, problem, variant, nit, options):
    """Check that the run goes on to its usual end. Return the stored entries, and those that come
    back from resuming and stopping at once."""
    if options.get("M") == "amg":
        pytest.importorskip("pyamg")
    again = problem.solve(variant, resume=path, maxiter=nit, **options).state._entries
    result = problem.solve(variant, resume=path, **options)
    assert result.success
    assert result.fun == pytest.approx(problem.solve(variant, **options).fun, abs=1e-9)
    with np.load(path) as stored:
        return dict(stored), again


@pytest.mark.parametrize("name", RUNS_2)
def test_version_2(name):
    stored, again = resume_stored(FIXTURES / f"v2-{name}.state", *RUNS_2[name])
    # These were the evidence of a test for success that has been replaced.
    gone = {f"run.{name}" for name in ("path", "fall", "ahead", "checking", "examined")}
    for key in with_meaning(stored) - gone - {"an2cls_state", "run.span_length"}:
        np.testing.assert_array_equal(again[name_in_3(key)], stored[key], err_msg=key)


@pytest.mark.parametrize("name", ["secant", "matrix"])
def test_version_2_result(name):
    result, image = pickle.loads((FIXTURES / f"v2-{name}.pickle").read_bytes())
    problem, variant, nit, options = RUNS_2[name]
    assert len(result.history) == result.nit == nit
    np.testing.assert_allclose(result.hess_inv @ result.jac, image, rtol=1e-8, atol=1e-12)
    assert problem.solve(variant, resume=result.state, **options).success


RUNS_3 = RUNS_2 | {
    "scaled": (stretched(rosenbrock(6), np.geomspace(1, 1e4, 6)), "products", 10, {"hessp": None})
}


@pytest.mark.parametrize("name", RUNS_3)
def test_version_3(name):
    stored, again = resume_stored(FIXTURES / f"v3-{name}.state", *RUNS_3[name])
    assert stored["an2cls_state"] == 3
    for key in set(stored) - {"an2cls_state"}:
        np.testing.assert_array_equal(again[key], stored[key], err_msg=key)


def test_version_3_result():
    """It is that of `rosenbrock().solve(hessp=None, history=True)`, pickled with its preset."""
    result, preset = pickle.loads((FIXTURES / "v3-result.pickle").read_bytes())
    problem = rosenbrock()
    assert result.status is Status.CONVERGED
    assert len(result.history) == result.nit
    assert result.optimality_gap < 1e-20
    inverse = np.linalg.inv(problem.hess(result.x))
    np.testing.assert_allclose(result.hess_inv.todense(), inverse, rtol=1e-2)
    assert problem.solve(hessp=None, resume=result.state, preset=preset).success


def decay(p):
    t = np.linspace(0, 3, 20)
    return p[0] * np.exp(-p[1] * t) - 2 * np.exp(-0.7 * t)


def test_version_3_fit():
    """It is the result of `least_squares(decay, [1, 3], max_nfev=8)`."""
    stopped = pickle.loads((FIXTURES / "v3-fit.pickle").read_bytes())
    assert not stopped.success
    np.testing.assert_allclose(stopped.fun, decay(stopped.x))
    np.testing.assert_allclose(least_squares(decay, [1, 3], resume=stopped.state).x, [2, 0.7])


def test_new_pickles_name_public_places():
    problem = rosenbrock()
    report = check_derivatives(problem.fun, problem.x0, jac=problem.jac)
    data = pickle.dumps([problem.solve(history=True), Parameters(), report])
    assert b"an2cls" in data
    assert b"an2cls._" not in data
    assert pickle.loads(data)[0].history[0].nit == 1
