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
