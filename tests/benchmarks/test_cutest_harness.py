"""The CUTEst harness: its evaluator, its rules, its figures, and the command."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from importlib.util import find_spec

import numpy as np
import pytest
from problems import ROOT

pytest.importorskip("threadpoolctl")

import an2cls
from asv_benchmarks.cutest import collection, figures
from asv_benchmarks.cutest.command import main
from asv_benchmarks.cutest.journal import Journal
from asv_benchmarks.cutest.processes import run_all
from asv_benchmarks.cutest.rules import measure
from asv_benchmarks.cutest.solvers import ABLATIONS, SOLVERS
from asv_benchmarks.cutest.suites import SUITES


@pytest.fixture
def load(tmp_path, monkeypatch):
    """`load`, with an empty cache."""
    if not find_spec("optiprofiler"):
        pytest.skip("needs optiprofiler")
    monkeypatch.setattr(collection, "CACHE", tmp_path / "cache")
    return collection.load


class Cosine:
    n, x0 = 1, np.array([2.0])

    def fun(self, x):
        return float(np.cos(x[0]))

    def jac(self, x):
        return -np.sin(x)


def runs(*points):
    return [{"solved": p is not None, "points": p} for p in points]


def test_the_sets_and_their_halves():
    entries = collection.listed()
    sizes = {"small": 222, "medium": 110, "large": 62, "bounded": 146}
    assert Counter(e.set for e in entries) == sizes
    assert len({e.label for e in entries}) == len(entries)
    tune, confirm = (collection.listed(half=half) for half in ("tune", "confirm"))
    assert sorted(tune + confirm) == sorted(entries)
    assert not {e.name for e in tune} & {e.name for e in confirm}


@pytest.mark.parametrize("name", ["ALLINITU", "BARD", "CRAGGLVY", "HELIX", "HS38"])
def test_the_evaluator_agrees_with_the_collection(load, name):
    collection.check(load(name))
    collection.check(load(name))  # from the cache


def test_a_perturbed_start_is_seeded_and_feasible(load):
    plain, first, again, other = (load("HS45", seed=seed) for seed in (None, 1, 1, 2))
    assert np.array_equal(first.x0, again.x0)
    assert not np.array_equal(first.x0, other.x0) and not np.array_equal(first.x0, plain.x0)
    assert np.all((plain.lower <= first.x0) & (first.x0 <= plain.upper))


def test_a_run_is_judged_by_its_point():
    def solved(x, **box):
        return measure(lambda p: np.array([x]), type("Boxed", (Cosine,), box)())["solved"]

    assert solved(np.pi) and not solved(np.pi + 1e-5)
    assert not solved(0.0)  # stationary, but above the start
    assert solved(3.0, upper=np.array([3.0])) and not solved(3.0 + 1e-9, upper=np.array([3.0]))


def test_a_point_counts_once():
    def runner(p):
        p.fun(p.x0), p.jac(p.x0), p.fun(p.x0), p.jac(p.x0 + 1)
        return p.x0

    run = measure(runner, Cosine())
    assert (run["points"], run["fun"], run["jac"]) == (2, 2, 2)


@pytest.mark.parametrize(
    ("solver", "given"),
    [("an2cls-gradient", {"fun", "jac"}), ("an2cls-values", {"fun"}), ("BFGS", {"fun"})],
)
def test_a_solver_gets_no_more_than_its_suite_says(solver, given):
    run = measure(SOLVERS[solver], Cosine())
    assert run["solved"]
    assert {name for name in ("fun", "jac", "hess", "hessp") if run[name]} == given


def test_ratios_and_heights_against_hand_calculations():
    a, b = runs(2, 8, None, None), runs(4, 1, 5, None)
    assert figures.ratio(a, b, "points") == pytest.approx(2.0)
    heights = figures.heights({"a": a, "b": b}, "points")
    assert heights == pytest.approx({"a": (1 + 2 / 9) / 4, "b": (8 / 9 + 2) / 4})


@pytest.mark.filterwarnings("ignore:.*fork")  # from Python, and from JAX once it has run
@pytest.mark.parametrize("jobs", [1, 3])
def test_a_crash_or_a_hang_costs_one_run(jobs):
    runners = {
        "crash": lambda p: os._exit(1),
        "hang": lambda p: time.sleep(60) if p.n == 1 else p.x0,
        "raise": lambda p: 1 / 0,
        "fine": lambda p: np.full(p.n, np.pi),
    }
    done = dict(run_all([(key, r, Cosine()) for key, r in runners.items()], 0.5, jobs))
    assert [key for key, run in done.items() if run["solved"]] == ["fine"]
    assert (done["crash"]["error"], done["hang"]["error"]) == ("crash", "time")
    assert "ZeroDivisionError" in done["raise"]["error"]


def test_the_journal_survives_a_torn_line_and_minds_limits_and_seeds(tmp_path):
    path = tmp_path / "runs.jsonl"
    Journal(path, 5).add("a", "late", {"solved": False, "error": "time"})
    path.write_text(path.read_text() + '\n{"solver": "a", "pro')
    Journal(path, 5).add("a", "slow", {"solved": True, "seconds": 3.0})
    assert Journal(path, 5).get("a", "late") and Journal(path, 9).get("a", "late") is None
    assert Journal(path, 9).get("a", "slow")["solved"]
    assert not Journal(path, 2).get("a", "slow")["solved"]
    assert Journal(path, 5, seed=1).get("a", "slow") is None
    Journal(path, 5).forget("a", "slow")
    assert Journal(path, 5).get("a", "slow") is None


def test_suites_name_known_solvers_and_ablate_every_departure():
    assert {s for suite in SUITES.values() for v in suite.solvers.values() for s in v} <= {*SOLVERS}
    default, paper = vars(an2cls.Parameters()), vars(an2cls.Parameters.paper())
    presets = [vars(r.keywords["preset"]) for r in ABLATIONS.values() if "preset" in r.keywords]
    changes = [set(preset.items()) - set(default.items()) for preset in presets]
    assert all(len(change) == 1 for change in changes)
    assert set().union(*changes) == set(paper.items()) - set(default.items())


@pytest.mark.parametrize(
    "wrong", ["--only NOSUCH", "--limit 0", "--jobs 0", "--redo nosuch", "--sets bounded"]
)
def test_a_wrong_option_is_named(wrong, capsys, tmp_path):
    with pytest.raises(SystemExit):
        main(["paper", "--output", str(tmp_path), *wrong.split()])
    assert wrong.split()[0][2:] in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.usefixtures("load")
def test_the_command_reports_resumes_and_redoes(tmp_path):
    def command(*more):
        words = ["paper", "--only", "ROSENBR", "BEALE", "--output", str(tmp_path), *more]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        module = [sys.executable, "-m", "asv_benchmarks.cutest"]
        subprocess.run([*module, *words], cwd=ROOT, env=environment, check=True)
        lines = map(json.loads, (tmp_path / "runs.jsonl").read_text().strip().splitlines())
        return Counter(run["solver"] for run in lines if run.get("solved"))

    assert command("--solvers", "AN2CLSK", "TR2E") == {"AN2CLSK": 2, "TR2E": 2}
    counts = command("--redo", "TR2E")
    assert counts.pop("TR2E") == 4 and list(counts.values()) == [2] * 7
    assert "100.0 (91.6)" in (tmp_path / "paper-selection.md").read_text(encoding="utf-8")
    assert (tmp_path / "paper-selection-krylov.png").read_bytes().startswith(b"\x89PNG")
