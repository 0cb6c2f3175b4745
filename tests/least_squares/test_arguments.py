"""The arguments of `least_squares`: limits, callbacks, resuming, and errors."""

import numpy as np
import pytest
import scipy.sparse as sp
from fits import bent, cameras_and_points, peak
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

import an2cls


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"method": "newton"}, ValueError, "method"),
        ({"jac": "4-point"}, ValueError, "jac"),
        ({"jac": lambda x: np.ones((4, 60))}, ValueError, r"jac returned shape \(4, 60\)"),
        ({"jac": lambda x: sp.eye_array(60)}, ValueError, "jac returned shape"),
        ({"jac": lambda x: np.ones((60, 4)) * [1, 1, np.nan, 1]}, ValueError, "jac.*column 2"),
        ({"jac": "2-point", "jac_sparsity": np.ones((4, 4))}, ValueError, "jac_sparsity"),
        ({"fun": lambda x: np.r_[1, np.nan, x]}, ValueError, "nan at index 1"),
        ({"fun": lambda x: np.outer(x, x)}, ValueError, "fun must return a vector"),
        ({"fun": lambda x: 1j * x}, TypeError, "fun"),
        ({"fun": lambda x: x[:2], "method": "lm"}, ValueError, "as many residuals as parameters"),
        ({"fun": np.real, "jac": "cs"}, TypeError, "complex"),
        ({"x0": np.ones((2, 2))}, ValueError, "x0"),
        ({"x0": [1, 2, np.nan, 4]}, ValueError, "x0"),
        ({"bounds": (10, 20)}, ValueError, "x0 is outside bounds"),
        ({"bounds": (1, -1)}, ValueError, "bounds"),
        ({"bounds": [(0, 9)] * 4}, ValueError, "bounds"),
        ({"loss": "l1"}, ValueError, "loss"),
        ({"loss": lambda z: z}, ValueError, "loss returned shape"),
        ({"loss": "huber", "f_scale": 0}, ValueError, "f_scale"),
        ({"x_scale": -1}, ValueError, "x_scale"),
        ({"tr_solver": "qr"}, ValueError, "tr_solver"),
        ({"diff_step": [1, 2]}, ValueError, "diff_step"),
        ({"max_nfev": 0}, ValueError, "max_nfev"),
        ({"ftol": -1}, ValueError, "ftol"),
        ({"verbose": 3}, ValueError, "verbose"),
        ({"workers": 0}, ValueError, "workers"),
        ({"callback": 1}, TypeError, "callback"),
    ],
)
def test_errors_name_the_argument(options, error, name):
    with pytest.raises(error, match=name):
        an2cls.least_squares(**peak(0)._asdict() | options)


def test_scipys_choices_of_algorithm_change_nothing():
    fit = peak(0)
    hints = {"method": "dogbox", "tr_solver": "lsmr", "tr_options": {"damp": 1}, "x_scale": "jac"}
    assert list(fit.solve(**hints).x) == list(fit.solve().x)


@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_a_tolerance_ends_the_run_sooner(name, status):
    fit = peak(1).in_units(1.0, size=1 if name == "gtol" else 1e-9)
    result, tight = fit.solve(**{name: 1e-3}), fit.solve()
    assert (result.status, result.success) == (status, True)
    assert result.nit < tight.nit
    assert result.cost <= 1.002 * tight.cost


@pytest.mark.parametrize("limit", [{"max_nfev": 2}, {"maxiter": 1}, {"max_time": 0}])
@pytest.mark.parametrize("form", ["jac", "2-point"])
def test_a_limit_returns_the_best_point(form, limit):
    fit = peak(0)
    result = fit.solve(form, **limit)
    assert (result.status, result.success) == (0, False)
    assert next(iter(limit)) in result.message
    assert result.cost == result.fun @ result.fun / 2 <= fit.fun(fit.x0) @ fit.fun(fit.x0) / 2
    assert_allclose(result.jac, fit.jac(result.x), atol=1e-5)


RUNS = {
    "dense": (peak(2, noise=1), {}),
    "differences": (peak(2, noise=1), {"form": "2-point"}),
    "robust and bounded": (peak(2, outliers=5), {"loss": "cauchy", "bounds": Bounds(-1, 6.5)}),
    "sparse": (bent(cameras_and_points(0)), {}),
}


@pytest.mark.parametrize("name", RUNS)
def test_resuming_gives_the_iterates_of_an_unbroken_run(name, tmp_path):
    (fit, options), states = RUNS[name], []
    whole = fit.solve(
        callback=lambda intermediate_result: states.append(intermediate_result.state), **options
    )
    assert whole.success and len(states) == whole.nit > 2
    for state in states[:-1]:
        state.save(tmp_path / "state.npz")
        resumed = fit.solve(resume=tmp_path / "state.npz", **options)
        assert list(resumed.x) == list(whole.x)
        assert (resumed.nit, resumed.nfev, resumed.njev) == (whole.nit, whole.nfev, whole.njev)


def test_resuming_with_other_data_solves_for_those():
    resumed = peak(1).solve(resume=peak(0).solve().state)
    assert resumed.cost == pytest.approx(peak(1).solve().cost)


def test_a_callback_may_end_the_run():
    seen = []

    def callback(x):
        seen.append(x)
        raise StopIteration

    result = peak(0).solve(callback=callback)
    assert (result.status, result.nit, list(result.x)) == (-2, 1, list(seen[0]))


def test_an_exception_keeps_the_best_point():
    fit, calls = peak(0), []

    def fun(x):
        calls.append(1)
        return fit.fun(x) if len(calls) < 4 else 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        fit._replace(fun=fun).solve()
    assert caught.value.an2cls_result.cost < fit.solve(maxiter=0).cost


def test_no_buffer_is_shared():
    fit, r, J = peak(0), np.empty(60), np.empty((60, 4))

    def spoiling(function, out):
        def spoil(x):
            out[:], x[:] = function(x), np.nan
            return out

        return spoil

    x0 = fit.x0.copy()
    for form, jac in [("jac", spoiling(fit.jac, J)), ("2-point", "2-point")]:
        result = an2cls.least_squares(spoiling(fit.fun, r), x0, jac)
        assert list(result.x) == list(fit.solve(form).x)
    assert list(x0) == list(fit.x0)


def test_arguments_reach_the_functions_also_through_workers():
    batches = []

    def mapper(function, points):
        batches.append(list(points))
        return map(function, batches[-1])

    options = {"args": ([3, 4],), "kwargs": {"dtype": float}}
    assert_allclose(an2cls.least_squares(np.subtract, [1, 1], workers=mapper, **options).x, [3, 4])
    assert len(batches[0]) == 2


def test_diff_step_is_the_step():
    result = an2cls.least_squares(lambda x: x * x, 2, diff_step=0.5, maxiter=0)
    assert result.jac.item() == (3 * 3 - 2 * 2) / 1


@pytest.mark.parametrize("verbose", [0, 1, 2])
def test_verbose(verbose, capsys):
    result = peak(0).solve(verbose=verbose)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == [0, 2, result.nit + 5][verbose]
    assert (result.message in lines) == (verbose > 0)
