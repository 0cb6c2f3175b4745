"""The problems of the verdict benchmark against independent answers, and its rules of judgement."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import ROOT
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.spatial.distance import pdist

from asv_benchmarks.verdicts import cluster, command, cost, fits, nist, nist_problems, noise, units
from asv_benchmarks.verdicts.families import FAMILIES
from asv_benchmarks.verdicts.judge import feasible_gap, judge, verdict
from asv_benchmarks.verdicts.solve import forms, solve

SEEDS = {"fits": 40, "bounds": 30, "saddles": 40, "flat": 50, "large": 16}
EPS = np.finfo(float).eps


@pytest.fixture
def model_units(monkeypatch):
    """Leave out the random change of units, which has tests of its own."""
    monkeypatch.setattr(
        units, "random_units", lambda rng, n, **_: units.Units(np.ones(n), np.zeros(n))
    )


def cases(family):
    return (FAMILIES[family].draw(seed) for seed in range(SEEDS[family]))


def direction(case, x, seed=0):
    """A random direction in which each unknown has at most unit curvature."""
    curvature = abs(case.hess(x).diagonal() if "hess" in case.forms else 1e8)
    return np.random.default_rng(seed).standard_normal(x.size) / np.sqrt(1 + curvature)


def assert_derivative(function, x, v, expected, name):
    """Central differences agree at one step or another, as the problems' scales vary widely."""
    errors = [
        np.linalg.norm((function(x + h * v) - function(x - h * v)) / (2 * h) - expected)
        for h in np.geomspace(1e-7, 1e2, 10)
    ]
    rounding = 1e-11 * (1 + np.linalg.norm(function(x)))
    assert np.nanmin(errors) <= 1e-5 * np.linalg.norm(expected) + rounding, name


@pytest.mark.parametrize("family", SEEDS)
def test_derivatives_agree_with_differences(family, model_units):
    for case in cases(family):
        x = case.x0 + 0.1 * direction(case, case.x0)
        v = direction(case, x, 1)
        products = [case.hessp(x, v)] if case.hessp else []
        products += [case.hess(x) @ v] if "hess" in case.forms else []
        with np.errstate(all="ignore"):
            assert_derivative(case.fun, x, v, case.jac(x) @ v, case.name)
            for product in products:
                assert_derivative(case.jac, x, v, product, case.name)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_start_is_usable_and_the_gap_is_zero_at_the_answer(family):
    for case in map(FAMILIES[family].draw, range(20)):
        assert np.isfinite(case.fun(case.x0)) and np.isfinite(case.jac(case.x0)).all(), case.name
        if case.answer is not None:
            assert abs(feasible_gap(case, case.answer)) <= 1e-11, case.name
            assert -1e-11 <= feasible_gap(case, case.x0) < np.inf, case.name


@pytest.mark.parametrize("family", SEEDS)
def test_the_gap_is_the_excess_of_f(family, model_units):
    for case in cases(family):
        if case.answer is None:
            continue
        least, v = case.fun(case.answer), direction(case, case.answer)
        for x in (case.x0, case.answer + 0.1 * v, case.answer + 1e-3 * v):
            x = x if case.bounds is None else np.clip(x, case.bounds.lb, case.bounds.ub)
            excess = case.fun(x) - least
            assert case.gap(x) >= -1e-12, case.name
            assert_allclose(case.gap(x), excess, 1e-2, 1e-8 * (1 + abs(least)), err_msg=case.name)


@pytest.mark.parametrize("family", ["fits", "saddles", "flat"])
def test_the_answer_meets_the_second_order_conditions(family, model_units):
    for case in cases(family):
        if case.answer is not None:
            H = case.hess(case.answer)
            scaling = 1 / np.sqrt(1 + H.diagonal())
            assert abs(scaling * case.jac(case.answer)).max() <= 1e-4, case.name
            assert np.linalg.eigvalsh(np.outer(scaling, scaling) * H)[0] >= -1e-9, case.name


def test_the_answer_with_bounds_meets_the_kkt_conditions(model_units):
    seen = set()
    for case in cases("bounds"):
        x, lower, upper = case.answer, case.bounds.lb, case.bounds.ub
        g = case.jac(x) / np.sqrt(1 + case.hess(x).diagonal())
        assert ((lower <= x) & (x <= upper)).all() and ((x == lower) | (x == upper)).any()
        assert (g[x > lower] <= 1e-6).all() and (g[x < upper] >= -1e-6).all(), case.name
        kinds = {
            "lower": (x == lower) & (x < upper) & (g > 1e-2),
            "upper": (x == upper) & (x > lower) & (g < -1e-2),
            "fixed": lower == upper,
            "degenerate": (x == lower) & (x < upper) & (abs(g) < 1e-9),
            "has to leave its bound": (case.x0 == lower) & (x > lower),
        }
        seen |= {kind for kind, where in kinds.items() if where.any()}
    assert seen == set(kinds)


def test_an_independent_solver_finds_the_answer_with_bounds(model_units):
    plain = [case for case in cases("bounds") if " plain " in case.name]
    assert plain
    for case in plain:
        options = {"ftol": 0, "gtol": 1e-10}
        x = minimize(case.fun, case.x0, jac=case.jac, bounds=case.bounds, options=options).x
        assert -1e-12 <= case.gap(x) <= 1e-8, case.name


def test_descent_from_a_symmetric_start_stays_on_the_symmetric_set(model_units):
    """L-BFGS-B is stopped by a saddle, unless rounding breaks the symmetry."""
    trapped = set()
    for case in cases("saddles"):
        x = minimize(case.fun, case.x0, jac=case.jac, method="L-BFGS-B").x
        if case.gap(x) >= 0.99e-2 and np.linalg.eigvalsh(case.hess(x))[0] < 0:
            trapped.add(case.name.split()[0])
        else:
            assert case.name.startswith("permutation") or "equal-columns" in case.name, case.name
    assert trapped == {"reflection", "permutation", "stationary", "factorisation", "cluster"}


def test_other_minimisers_count_as_right(model_units):
    rng = np.random.default_rng(0)
    for case in cases("saddles"):
        if case.x0.size <= 40:
            x0 = case.x0 + 0.05 * rng.standard_normal(case.x0.size)
            x = minimize(case.fun, x0, jac=case.jac, method="BFGS", options={"gtol": 1e-9}).x
            assert abs(case.gap(x)) <= 1e-8, case.name


def test_the_gap_of_a_cluster():
    rhombus = np.array([0, 0, 0, 1, 0, 0, 0.5, 0.87, 0, 0.5, -0.87, 0])
    tetrahedron = cluster.descend(rhombus)
    assert_allclose(pdist(tetrahedron.reshape(4, 3)), 1, atol=1e-6)
    assert_allclose(cluster.gap(rhombus), cluster.energy(rhombus) + 6)
    assert cluster.gap(tetrahedron) == 0
    assert cluster.gap(rhombus + 100 * np.eye(12)[0]) == np.inf


@pytest.mark.parametrize("family", ["bounds", "large"])
def test_a_change_of_units_keeps_the_problem(family, model_units):
    case, rng = FAMILIES[family].draw(2), np.random.default_rng(0)
    n = case.x0.size
    change = units.Units(10 ** rng.uniform(-2, 2, n), rng.standard_normal(n), 1e3, 5.0)
    changed, v = change.apply(case), direction(case, case.x0) / change.unit
    y = changed.x0 + 0.1 * v
    excess = (changed.fun(changed.x0) - changed.fun(changed.answer)) / changed.scale
    assert_allclose([changed.gap(changed.x0), excess], case.gap(case.x0), rtol=1e-2)
    assert_allclose(changed.fun(changed.x0), 1e3 * (case.fun(case.x0) + 5))
    assert_derivative(changed.fun, y, v, changed.jac(y) @ v, case.name)
    assert_derivative(changed.jac, y, v, changed.hess(y) @ v, case.name)
    if family == "large":
        assert sp.issparse(changed.hess(y))
        assert_derivative(changed.jac, y, v, changed.hessp(y, v), case.name)
    else:
        assert_array_equal(changed.answer == changed.bounds.lb, case.answer == case.bounds.lb)


def test_noise_has_the_stated_size_and_repeats_only_if_deterministic():
    seen = set()
    for noisy, exact in map(noise.draw_pair, range(60)):
        x, name = exact.x0, noisy.name
        words = dict(word.partition("=")[::2] for word in name.split())
        (kind,) = set(words) & set(noise.KINDS)
        seen.add(kind)
        assert noisy.gap(x) == exact.gap(x)
        assert np.array_equal(noisy.jac(x), noisy.jac(x)) == ("random" not in words), name
        if kind == "float32":
            assert (noisy.jac(x).dtype == np.float32) == ("returned-as-float64" not in words)
            continue
        f, level = exact.fun(x), float(words[kind])
        most = {
            "additive": 5 * level * exact.scale,
            "relative": 5 * level * abs(f),
            "decimals": 0.5 * 10**-level * exact.scale,
            "digits": 5 * 10**-level * abs(f),
        }[kind]
        assert abs(noisy.fun(x) - f) <= most + 4 * EPS * abs(f), name
        assert not np.array_equal(noisy.jac(x), exact.jac(x)) or not exact.jac(x).any(), name
    assert seen == set(noise.KINDS)


def test_single_precision_computes_the_same_fit():
    model = fits.regression(np.random.default_rng(0), 6, "plain", "poisson")
    single, double, x = model.case(np.float32), model.case(), np.full(6, 0.1)
    for name in ("fun", "jac", "hess"):
        assert getattr(single, name)(x).dtype == np.float32
        assert_allclose(getattr(single, name)(x), getattr(double, name)(x), 1e-5, 1e-4)


def test_singular_minima_stay_at_zero():
    singular = [case for case in cases("flat") if case.name.startswith("singular")]
    assert singular
    for case in singular:
        assert not case.answer.any() and case.fun(case.answer) == 0
        assert np.linalg.matrix_rank(case.hess(case.answer)) < case.x0.size


def test_a_seed_fixes_the_problem():
    assert fits.draw(17).name.startswith("quartic redundant n=40 cold units=1e2 scale=1 ")
    for family in FAMILIES.values():
        first, second = family.draw(3), family.draw(3)
        assert first.name == second.name and first.fun(first.x0) == second.fun(second.x0)


def test_only_small_cases_are_posed_without_a_gradient():
    case = fits.easy(0, None)
    assert forms(replace(case, x0=np.zeros(15))) == ["f", "jac", "hessp", "hess"]
    assert forms(replace(case, x0=np.zeros(16))) == ["jac", "hessp", "hess"]


@pytest.mark.parametrize(
    ("gap", "if_success", "if_failure"),
    [
        (1e-8, "true success", "false failure"),
        (1e-4, "true success", "true failure"),
        (2e-4, "false success", "true failure"),
        (np.nan, "false success", "true failure"),
    ],
)
def test_verdicts(gap, if_success, if_failure):
    assert (verdict(True, gap), verdict(False, gap)) == (if_success, if_failure)


def test_a_point_outside_the_bounds_is_unsolved():
    case = fits.easy(0, None)
    assert feasible_gap(replace(case, bounds=Bounds(case.answer + 1)), case.answer) == np.inf


def claims_success_at_once(fun, x0, hessp=None, **_):
    fun(x0)
    if hessp:
        hessp(x0, x0)
    return OptimizeResult(x=x0, success=True, message="done")


def test_a_solver_is_judged_and_its_calls_are_counted():
    outcome = judge("saddles", 1, claims_success_at_once, "hessp")
    assert (outcome.verdict, outcome.form, outcome.calls) == ("false success", "hessp", 2)
    result, calls = solve(fits.easy(0, None), "jac", "L-BFGS-B")
    assert calls == result.nfev
    assert cost.cost("jac", "cold", "L-BFGS-B", range(2)) == 1
    with pytest.raises(ValueError, match="not 'f'"):
        judge("large", 0, "L-BFGS-B", "f")


@pytest.fixture
def saturation(tmp_path):
    """A file in NIST's layout for b1 (1 - exp(-b2 x)), with residuals normal to the model."""
    x = np.arange(1.0, 9)
    jacobian = np.column_stack([1 - np.exp(-x / 2), 200 * x * np.exp(-x / 2)])
    residuals = np.linalg.qr(jacobian, "complete")[0][:, -1]
    header = ["  b1 = 100 150 2.0E+02 1", "  b2 = 1 0.75 5.0E-01 1", "Residual Sum of Squares: 1.0"]
    rows = [f"{y} {at}" for y, at in zip(200 * jacobian[:, 0] + residuals, x, strict=True)]
    (tmp_path / "BoxBOD.dat").write_text("\n".join(header + [""] * 57 + rows))
    return nist_problems.read(tmp_path, "BoxBOD")


def test_nist_derivatives(saturation):
    assert len(nist_problems.MODELS) == 27
    assert_array_equal(saturation.starts, [[100, 1], [150, 0.75]])
    b, v = saturation.starts[0], np.array([30, -0.2])
    assert_derivative(saturation.fun, b, v, saturation.jac(b) @ v, "gradient")
    assert_derivative(saturation.jac, b, v, saturation.hess(b) @ v, "Hessian")


def test_nist_verdicts(saturation):
    best, start = saturation.certified, saturation.starts[0]
    plateau = np.array([saturation.y.mean(), 1e4])
    assert nist.verdict(saturation, True, best) == "true success"
    assert nist.verdict(saturation, False, best) == "false failure"
    assert nist.verdict(saturation, True, start) == "false success"
    assert nist.verdict(saturation, True, np.full(2, np.nan)) == "false success"
    assert nist.verdict(saturation, False, start) == "true failure"
    assert nist.verdict(saturation, True, plateau) == nist.ELSEWHERE
    assert nist.judge(saturation, 2, "jac", claims_success_at_once).verdict == "false success"


def test_the_command_prints_tables_without_importing_jax():
    code = """if True:
        import sys
        from asv_benchmarks.verdicts.command import main
        main("--parts saddles flat --seeds 1 3 --solver L-BFGS-B -v".split())
        assert "jax" not in sys.modules
    """
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "- L-BFGS-B saddles seed 1 " in run.stdout
    assert "| saddles, L-BFGS-B | 0 | 2 | 0 | 0 |" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--seeds 5 5", "FIRST < STOP"),
        ("--parts nist", "needs --nist"),
        ("--nist no-such-folder", "lacks Bennett5.dat"),
    ],
)
def test_the_command_refuses_bad_arguments(arguments, message, capsys):
    with pytest.raises(SystemExit):
        command.main(arguments.split())
    assert message in capsys.readouterr().err
