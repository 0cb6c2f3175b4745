"""The problems and the judges of the least-squares benchmarks."""

import bz2
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asv_benchmarks.cutest import collection
from asv_benchmarks.least_squares import bundle, equation_problems, equations, large, pose_graph
from asv_benchmarks.least_squares.command import main
from asv_benchmarks.least_squares.problem import Problem
from asv_benchmarks.least_squares.solve import SOLVERS, Run, solve

SCENES = {
    "bundle": lambda seed: bundle.synthetic(seed, 8, 100).problem(),
    "poses": lambda seed: pose_graph.synthetic(seed, 200),
}
# The cost has a maximum of 1 at 0, and its least value, 0.5, at 1 and -1.
WELLS = Problem(
    "wells",
    lambda x: np.array([x[0] ** 2 - 1, 1.0]),
    lambda x: np.array([[2 * x[0]], [0.0]]),
    np.array([2.0]),
)


@pytest.fixture
def s2mpj(monkeypatch, tmp_path):
    if not find_spec("optiprofiler"):
        pytest.skip("needs optiprofiler")
    monkeypatch.setattr(collection, "CACHE", tmp_path)


def assert_jacobian_matches_differences(problem, x):
    v, h = np.random.default_rng(0).standard_normal(x.size), 1e-6
    change = (problem.residuals(x + h * v) - problem.residuals(x - h * v)) / (2 * h)
    assert_allclose(problem.jacobian(x) @ v, change, atol=1e-7 * abs(change).max())


@pytest.mark.parametrize("kind", SCENES)
def test_jacobians_match_differences(kind):
    problem = SCENES[kind](0)
    noise = np.random.default_rng(1).standard_normal(problem.x0.size)
    assert_jacobian_matches_differences(problem, problem.x0 + 0.05 * noise)


def test_a_camera_may_have_no_rotation():
    problem = SCENES["bundle"](0)
    assert_jacobian_matches_differences(problem, np.append(np.zeros(3), problem.x0[3:]))


@pytest.mark.parametrize(("kind", "directions"), [("bundle", 7), ("poses", 3)])
def test_only_the_frame_is_undetermined(kind, directions):
    problem = SCENES[kind](0)
    J = problem.jacobian(problem.x0).toarray()
    assert np.linalg.matrix_rank(J / np.linalg.norm(J, axis=0)) == problem.x0.size - directions


@pytest.mark.parametrize("kind", SCENES)
def test_the_seed_decides_the_scene(kind):
    first, again, other = (p.cost(p.x0) for p in map(SCENES[kind], (0, 0, 1)))
    assert first == again != other


def test_bundle_adjustment_ends_at_the_noise_of_its_pixels():
    problem = SCENES["bundle"](0)
    trace = large.trace(problem, "an2cls", np.inf)
    freedom = problem.residuals(problem.x0).size - problem.x0.size + 7
    assert trace.ending == "success"
    assert 2 * trace.costs[-1] == pytest.approx(freedom, abs=4 * np.sqrt(2 * freedom))
    assert trace.reaches(trace.costs[-1]) > 0
    assert trace.reaches(trace.costs[-1] / 2) is None


def test_a_trace_ends_at_its_time_limit():
    assert large.trace(SCENES["poses"](0), "trf", 0.0).ending == "time limit"


@pytest.mark.parametrize(("name", "encode"), [("a.txt", bytes), ("a.txt.bz2", bz2.compress)])
def test_a_scene_survives_a_bal_file(tmp_path, name, encode):
    scene = bundle.synthetic(0, 8, 100)
    (tmp_path / name).write_bytes(encode(scene.text().encode()))
    read = bundle.read(tmp_path / name)
    assert_array_equal(read.residuals(read.x0), scene.residuals(scene.x0))


def test_an_edge_is_measured_in_the_frame_of_its_first_pose(tmp_path):
    path = tmp_path / "two.graph"
    vertices = f"VERTEX2 0 1 1 {np.pi / 2}\nVERTEX2 1 1 3 {-np.pi}\n"
    path.write_text(f"{vertices}EDGE2 0 1 1.5 0 {np.pi / 2} 1 0 1 1 0 0\n")
    problem = pose_graph.read(path)
    assert_allclose(problem.residuals(problem.x0), [0.5, 0, 0], atol=1e-14)


@pytest.mark.parametrize(
    ("success", "x", "said"),
    [
        (True, 1.0, "true success"),
        (True, 1.1, "false success"),
        (True, 0.0, "false success"),
        (False, 1.1, "true failure"),
        (False, -1.0, "false failure"),
    ],
)
def test_verdicts(success, x, said):
    x = np.array([x])
    run = Run(success, x, WELLS.cost(x), 1, 0.0, "")
    assert equations.verdict(run, equations.polish(WELLS, x), least=0.5) == said


def test_a_jacobian_counts_once_for_each_unknown():
    problem = Problem("line", lambda x: x - 1, lambda x: np.eye(3), np.zeros(3))
    result = SOLVERS["trf"](problem.residuals, problem.x0, problem.jacobian)
    assert solve(problem, "jac", "trf").calls == result.nfev + 3 * result.njev


@pytest.mark.parametrize("name", ["BARDNE", "BRATU2D", "HELIXNE", "n10FOLDTR"])
def test_equations_agree_with_the_collections_evaluator(s2mpj, name):
    problem, raw = equation_problems.load(name), collection.build(name)
    free, whole = (raw.xlower < raw.xupper).ravel(), np.clip(raw.x0, raw.xlower, raw.xupper)
    whole[free, 0] = x = problem.x0 + 0.01
    values, J = raw.cJx(whole)
    assert_allclose(problem.residuals(x), values.ravel(), rtol=1e-10)
    assert_allclose(problem.jacobian(x), J.toarray()[:, free], rtol=1e-10)


def test_command_prints_a_table_for_each_kind_of_system(s2mpj, capsys):
    main(["equations", "--only", "RSNBRNE", "HATFLDBNE"])
    printed = capsys.readouterr().out
    assert printed.count("| jac, an2cls | 1 | 1 | 0 | 0 | 0 |") == 2
    assert printed.count("| jac, lm |") == 1


@pytest.mark.parametrize("arguments", [[], ["nist", "."], ["large", "--bal", "absent.txt"]])
def test_command_refuses_what_is_missing(capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "error:" in capsys.readouterr().err
