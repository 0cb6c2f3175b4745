"""Every script in examples/ runs, and gets an answer that is known independently."""

import re
import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from problems import ROOT

EXAMPLES = ROOT / "examples"
NEEDS = {"regression": ["sklearn"], "low_rank": ["sklearn", "PIL"]}
NEEDS |= {"obstacle": ["matplotlib"], "mpi_pde": ["mpi4py"], "finite_elements": ["skfem"]}
NEEDS |= {"curve_fit": ["matplotlib"]}
APART = {"obstacle", "curve_fit", "mpi_pde"}  # each has its own test, below or in test_mpi.py
SMALL = {"pde_energy": ["30"], "regression": ["200"], "low_rank": ["3"], "cluster": ["2"]}
SMALL |= {"finite_elements": ["3"]}


def load(name):
    for module in NEEDS.get(name, []):
        pytest.importorskip(module)
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


@pytest.fixture
def run(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        assert load(name).main() == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", sorted({path.stem for path in EXAMPLES.glob("*.py")} - APART))
def test_script_succeeds(run, name):
    """The regression, factorisation and cluster fail unless they meet their known optimum."""
    assert run(name, *SMALL.get(name, []))


@pytest.mark.parametrize("name", SMALL)
def test_script_refuses_a_bad_size(run, capsys, name):
    with pytest.raises(SystemExit, match="2"):
        run(name, "0")
    assert "error:" in capsys.readouterr().err


@pytest.mark.parametrize(("shells", "atoms"), [(1, 13), (3, 147), (4, 309)])
def test_cluster_reaches_the_published_energy(run, shells, atoms):
    assert f"Energy of {atoms} atoms" in run("cluster", str(shells))


def test_obstacle_agrees_with_scipy(tmp_path, capsys):
    picture = tmp_path / "obstacle.png"
    load("obstacle").main(30, str(picture))
    ours, theirs = map(float, re.findall(r"energy (\S+)", capsys.readouterr().out))
    assert ours == pytest.approx(theirs, abs=1e-8)
    assert picture.exists()


def test_curve_fit_finds_the_true_parameters_and_draws(run, tmp_path):
    picture = tmp_path / "fit.png"
    run("curve_fit", str(picture))
    assert picture.exists()


def test_confidence_band_covers_the_true_signal_as_often_as_it_says():
    example, covered = load("curve_fit"), []
    for seed in range(100):
        t, voltage = example.measure(seed)
        popt, pcov = example.fit(t, voltage)
        error = example.model(t, *popt) - example.model(t, *example.TRUTH)
        covered.append(abs(error) <= example.half_width(t, popt, pcov))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_pde_energy_agrees_with_scipy():
    pde = load("pde_energy")
    problem = pde.AllenCahn(30)
    ours, theirs = pde.solve_an2cls(problem), pde.solve_trust_ncg(problem)
    assert ours.fun == pytest.approx(theirs.fun, abs=1e-10)
    assert np.linalg.eigvalsh(problem.hess(ours.x).toarray())[0] > 0


def test_soap_film_nears_scherks_surface_at_second_order():
    example, errors = load("finite_elements"), []
    for refinements in (4, 5):
        film = example.SoapFilm(refinements)
        errors.append(film.error(example.solve(film).x))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_default_leaves_the_saddle_where_scipy_stops():
    saddle = load("saddle")
    problem = saddle.DoubleWell()
    results = saddle.solve_all(problem)
    for name, result in results.items():
        assert result.success, name
        assert (problem.lowest_eigenvalue(result.x) > 0) == name.startswith("an2cls"), name
    assert results["an2cls"].fun < results["SciPy trust-ncg"].fun


@pytest.mark.parametrize(
    ("name", "kind", "size"),
    [
        ("pde_energy", "AllenCahn", 8),
        ("saddle", "DoubleWell", 8),
        ("regression", "Digits", 50),
        ("low_rank", "Photograph", 3),
        ("cluster", "Cluster", 1),
        ("finite_elements", "SoapFilm", 2),
    ],
)
def test_derivatives_match_differences(name, kind, size):
    problem = getattr(load(name), kind)(size)
    noise, v = np.random.default_rng(0).standard_normal((2, problem.x0.size))
    x, h = problem.x0 + 0.01 * noise, 1e-6
    slope = (problem.fun(x + h * v) - problem.fun(x - h * v)) / (2 * h)
    assert problem.jac(x) @ v == pytest.approx(slope, rel=1e-6)
    change = (problem.jac(x + h * v) - problem.jac(x - h * v)) / (2 * h)
    expected = pytest.approx(change, abs=1e-6 * np.linalg.norm(change))
    if hasattr(problem, "hessp"):
        assert problem.hessp(x, v) == expected
    if hasattr(problem, "hess"):
        assert problem.hess(x) @ v == expected
