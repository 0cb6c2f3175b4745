"""The race on the workloads: its figures, its rules, and the command."""

from importlib import import_module

import numpy as np
import pytest

from asv_benchmarks.workloads.figures import Run, ratio, summarise


def load(name):
    for module in ("jax", "sklearn", "PIL", "statsmodels", "threadpoolctl"):
        pytest.importorskip(module)
    return import_module(f"asv_benchmarks.workloads.{name}")


@pytest.fixture(autouse=True)
def double_precision():
    """The workloads set JAX's precision when imported, which must not reach other tests."""
    try:
        import jax
    except ImportError:
        yield
        return
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def heat(ours, lbfgsb, newton=None):
    works = {"an2cls-gradient": ours, "an2cls-hessp": ours, "L-BFGS-B": lbfgsb, "Newton-CG": newton}
    return {name: Run(w is not None, 0.0, w or 1, w or 1, 0.0) for name, w in works.items()}


def test_a_ratio_is_over_the_best_peer_that_solves_and_needs_no_more():
    assert ratio(heat(10, 20, 5), "gradient", "work") == 0.5
    assert ratio(heat(10, 20, 5), "hessp", "work") == 2
    assert ratio(heat(10, 20, None), "hessp", "work") == 0.5
    assert ratio(heat(1, 20), "hessp", "work") == ratio(heat(1, None), "hessp", "work") == 0.25
    assert ratio(heat(None, 20), "hessp", "work") == 10
    assert ratio(heat(None, None), "hessp", "work") is None
    assert ratio({"an2cls-hessp": Run(True, 0, 1, 1, 0)}, "hessp", "work") is None


def test_the_mean_is_over_all_runs_and_the_worst_over_medians():
    results = {"a": [heat(1, 2), heat(1, 2), heat(32, 1)], "b": [heat(2, 1)] * 3}
    assert summarise(results)["gradient", "work"] == (pytest.approx(2), 2, "b")


def bowl(limit=np.inf, **more):
    def f(x):
        return ((x - 2) ** 2 * np.arange(1, 4)).sum()

    return load("problem").Problem(load("workload").Workload(f, np.zeros(3), **more), limit)


def test_work_is_calls_plus_products():
    p = bowl()
    p.fun(p.x0), p.hessp(p.x0, p.x0), p.hessp(p.x0, p.x0), p.evaluate(p.x0)
    assert p.work == 3


def test_bounds_leave_one_peer_and_are_judged_by_the_projected_gradient():
    p, race = bowl(bounds=(0.0, 1.0)), load("race")
    runs = race.heat(p, race.SOLVERS, timed=False)
    assert set(runs) == {"an2cls-gradient", "an2cls-hessp", "L-BFGS-B"}
    assert all(run.solved and run.f == pytest.approx(6, rel=1e-5) for run in runs.values())
    outside = np.full(3, 1 + 1e-9)
    assert not p.is_solution(outside, *p.evaluate(outside))


def test_a_late_run_fails():
    assert not load("race").run("L-BFGS-B", bowl(limit=-1)).solved


def test_the_matrix_agrees_with_the_products():
    p = load("problem").Problem(load("matrix").beam(0, m=2))
    x, v = 0.01 * np.random.default_rng(0).standard_normal((2, p.x0.size))
    assert p.hess(x) @ v == pytest.approx(p.hessp(x, v))


def test_the_command_prints_a_table_and_a_summary(capsys):
    load("command").main(["--only", "transport", "--seeds", "0"])
    out = capsys.readouterr().out
    assert "| an2cls-hessp | 1/1 |" in out and "| gradient | work |" in out


@pytest.mark.parametrize("wrong", ["--limit 0", "--seeds -1", "--only beam --set tuned"])
def test_a_wrong_option_is_named(wrong, capsys):
    with pytest.raises(SystemExit):
        load("command").main(wrong.split())
    assert wrong.split()[0] in capsys.readouterr().err.splitlines()[-1]


def large(name):
    for module in ("skfem", "pyamg"):
        pytest.importorskip(module)
    return load(f"large.{name}")


def test_the_shaken_tetrahedra_fill_their_box_once():
    mesh = large("solids").box(np.random.default_rng(0), 6, length=2)
    assert mesh.volumes.min() > 0 and mesh.volumes.sum() == pytest.approx(2)
    gradients = np.einsum("eci,ecj->eij", mesh.nodes[mesh.corners], mesh.slopes)
    assert np.allclose(gradients, np.eye(3))


def test_the_default_is_set_against_the_best_peer_that_solves():
    race = large("race")

    def outcome(ours, *peers):
        seconds = zip([race.DEFAULT, "a", "b"], [ours, *peers], strict=True)
        return race.Outcome(1, {n: Run(s is not None, 0.0, 1, s or 0.1, 0.0) for n, s in seconds})

    outcomes = {"x": outcome(1, 8, None), "y": outcome(2, 4, 1), "z": outcome(1, None, None)}
    assert race.summarise(outcomes, ["a", "b"]) == (pytest.approx(0.5), 2, "y")
    assert race.summarise(outcomes, ["c"]) is None
    assert race.ratio(outcome(None, 1, 1).runs, ["a"]) == 10


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--only bar --solvers an2cls-default an2cls-ichol", "| our best setting |"),
        ("--only conduction --hessians", "| damped Newton's |"),
        ("--only phases --threads", " | yes |"),
        ("--only phases --growth", "| phases | 4.0 |"),
    ],
)
def test_the_large_race_prints_its_figures(options, expected, capsys):
    large("command").main(["--small", *options.split()])
    out = capsys.readouterr().out
    assert expected in out and "unsolved" not in out


@pytest.mark.parametrize("wrong", ["--limit 0", "--seed -1", "--only beam --growth"])
def test_a_wrong_option_of_the_large_race_is_named(wrong, capsys):
    with pytest.raises(SystemExit):
        large("command").main(wrong.split())
    assert wrong.split()[0] in capsys.readouterr().err.splitlines()[-1]


def test_a_peer_that_quits_is_left_out_of_the_calls_under_noise():
    noise = load("noise")
    duels = {"a": (4, 1, True, False), "b": (1, 1, False, False), "c": (99, 1, True, True)}
    figures = noise.summarise({name: noise.Duel(*duel) for name, duel in duels.items()})
    assert figures == (pytest.approx(2), 4, "a", ["b"], ["c"])


def test_the_noisy_race_prints_a_row_for_each_level(capsys):
    load("noise").main(["--only", "transport", "--levels", "1e-8", "1e-3"])
    assert [row[:9] for row in capsys.readouterr().out.splitlines()[-2:]] == [
        "| 1e-08 |",
        "| 1e-03 |",
    ]
