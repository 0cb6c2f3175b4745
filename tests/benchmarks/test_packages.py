"""The switch of real packages to an2cls, and a quick slice of their fits."""

import sys
import warnings
from types import ModuleType
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import an2cls
from asv_benchmarks.packages import command, report
from asv_benchmarks.packages.compare import Fit, compare
from asv_benchmarks.packages.solve import Run, Solve
from asv_benchmarks.packages.switch import switched

START = [-1.2, 1.0]
CONVEX = {
    "scikit-learn": [
        "LogisticRegression iris scaled",
        "LogisticRegression wine scaled",
        "LogisticRegression breast_cancer scaled",
        "HuberRegressor diabetes scaled",
        "PoissonRegressor diabetes scaled",
        "GammaRegressor diabetes scaled",
        "Ridge diabetes scaled",
    ],
    "statsmodels": ["Logit bfgs", "Probit lbfgs", "Probit ncg", "Poisson bfgs"],
}
NONCONVEX = {
    "scikit-learn": ["NeighborhoodComponentsAnalysis iris scaled"],
    "statsmodels": ["NegativeBinomial", "ARIMA(1, 1, 1) nile"],
}


@pytest.mark.parametrize("package", CONVEX)
def test_a_package_is_no_worse_off(package):
    names = CONVEX[package] + NONCONVEX[package]
    with warnings.catch_warnings(action="ignore"):  # those of the package's imports
        every = command.load(package)
    fits = compare(lambda: ((name, fit) for name, fit in every() if name in names))
    assert sorted(fit.name for fit in fits if fit.solves) == sorted(names)
    solves = [solve for fit in fits for solve in fit.solves]
    assert sum(s.ours.success for s in solves) >= sum(s.scipy.success for s in solves)
    assert not [s.new_warnings for s in solves if s.new_warnings]
    assert not [fit for fit in fits if fit.our_complaint and not fit.scipy_complaint]
    assert not [f for f in fits if f.name in CONVEX[package] and any(s.higher for s in f.solves)]


@pytest.fixture
def spy(monkeypatch):
    monkeypatch.setattr(an2cls, "minimize", Mock(wraps=an2cls.minimize))
    return an2cls.minimize


def test_the_switch_reaches_imported_names_and_restores_them(monkeypatch, spy):
    def imported(name):
        monkeypatch.setitem(sys.modules, name, ModuleType(name))
        exec("from scipy.optimize import minimize as solve", vars(sys.modules[name]))
        return sys.modules[name]

    before, early, solves = dict(vars(scipy.optimize)), imported("early_package"), []
    with pytest.raises(ZeroDivisionError), switched(solves.append):
        late = imported("late_package")
        results = [m.solve(rosen, START, jac=rosen_der) for m in (early, late)]
        early.solve(lambda x: 1 / 0, START)
    assert spy.call_count == len(solves) == 3
    assert all(result.status is an2cls.Status.CONVERGED for result in results)
    assert not solves[2].ours.success and not solves[2].scipy.success
    assert early.solve is late.solve is before["minimize"]
    assert all(getattr(scipy.optimize, name) is value for name, value in before.items())
    alone = early.solve(rosen, START, jac=rosen_der)
    assert (solves[0].scipy.f, solves[0].scipy.calls) == (alone.fun, alone.nfev)
    assert solves[0].ours.f == results[0].fun


def test_constraints_and_derivative_free_methods_go_to_scipy(spy):
    solves = []
    with switched(solves.append):
        scipy.optimize.minimize(rosen, START, method="Nelder-Mead")
        result = scipy.optimize.minimize(rosen, START, constraints={"type": "eq", "fun": np.sum})
    assert abs(result.x.sum()) < 1e-8
    assert not solves and not spy.called


@pytest.mark.parametrize("name", ["fmin_l_bfgs_b", "fmin_bfgs", "fmin_cg", "fmin_ncg"])
def test_fmin_functions_keep_their_form(name, spy):
    more = {"m": 3, "factr": 1e9} if name == "fmin_l_bfgs_b" else {"full_output": 1, "disp": 0}
    theirs, solves = getattr(scipy.optimize, name)(rosen, START, rosen_der, **more), []
    with switched(solves.append):
        ours = getattr(scipy.optimize, name)(rosen, START, rosen_der, **more)
    assert spy.call_count == 1 and solves[0].scipy.f == theirs[1]
    assert [np.shape(value) for value in ours] == [np.shape(value) for value in theirs]
    np.testing.assert_allclose(ours[0], 1, atol=1e-2)


def test_the_table_counts_what_its_columns_say():
    def run(f, calls, success=True, **warned):
        return Run(success, f, calls, "", warned)

    solves = [
        Solve("BFGS", 2, True, run(1.0, 10), run(1.1, 80, success=False)),
        Solve("BFGS", 2, True, run(1.0, 10), run(0.9, 5, UserWarning="new")),
        Solve("BFGS", 2, True, run(1.0, 2), run(1 + 1e-7, 50)),
        Solve("BFGS", 2, False, run(1.0, 10, UserWarning="a"), run(1.0, 3, UserWarning="b")),
    ]
    fits = [Fit("fit", "", "raises", solves)]
    row = report.package_table({"p": fits}).splitlines()[-1]
    cells = [cell.strip() for cell in row.strip("|").split("|")]
    assert cells == ["p", "4", "1, 0", "1", "1, 1", "2.00", "0.30", "1", "1, 0"]
    assert len(list(report.worse_lines("p", fits))) == 3


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "choix", None)
    with pytest.raises(SystemExit, match=r"\.\[packages\]"):
        command.main(["--only", "choix"])
