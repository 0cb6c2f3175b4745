"""The paper's comparison methods, against answers from a full eigendecomposition."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq, rosen, rosen_der, rosen_hess

from an2cls._linalg.space import Space
from an2cls._problem.calls import Functions
from an2cls._problem.problem import Problem
from an2cls._steps.factorisations import Factorisations
from an2cls._steps.lanczos import Lanczos
from asv_benchmarks.cutest.comparison import AN2C, AR2, METHODS, TR2
from asv_benchmarks.cutest.rules import measure
from asv_benchmarks.cutest.subproblems import Secular, Subspaces, Tridiagonal

N = 30
CASES = ["definite", "singular", "indefinite", "hard", "nearly hard"]
SIGMAS = [1e-3, 0.1, 1.0, 100.0]


def quadratic(case):
    """A tridiagonal H, so that every kind of pencil takes it, and a g."""
    rng = np.random.default_rng(CASES.index(case))
    off = rng.uniform(0.5, 1, N - 1)
    h = np.diag(rng.standard_normal(N)) + np.diag(off, 1) + np.diag(off, -1)
    values, vectors = np.linalg.eigh(h)
    h += ({"definite": 0.5, "singular": 0.0}.get(case, -2.0) - values[0]) * np.eye(N)
    parts = rng.standard_normal(N)
    parts[0] = {"hard": 0.0, "nearly hard": 1e-11, "singular": 0.0}.get(case, parts[0])
    return h, vectors @ parts


def model(family, sigma, h, g, s):
    return g @ s + s @ h @ s / 2 + (sigma * np.linalg.norm(s) ** 3 / 6 if family is AR2 else 0)


def least_value(family, sigma, h, g):
    """The maximum of the Lagrangian dual, which has no gap and no hard case."""
    values, vectors = np.linalg.eigh(h)
    squares, low = (vectors.T @ g) ** 2, max(-values[0], 0) + 1e-13

    def slope(shift):
        radius = 2 * shift / sigma if family is AR2 else 1 / sigma
        return np.sum(squares / (values + shift) ** 2) - radius**2

    shift = brentq(slope, low, 1e6, xtol=1e-15) if slope(low) > 0 else low
    price = 2 * shift**3 / (3 * sigma**2) if family is AR2 else shift / (2 * sigma**2)
    return -np.sum(squares / (values + shift)) / 2 - price


def at_origin(h, g):
    parts = (lambda x: g @ x + x @ h @ x / 2), (lambda x: g + h @ x), (lambda x: h), None
    objective = Problem(Functions(*parts), g.shape, Space(g.size))
    return objective, objective.point(np.zeros(g.size), 0.0)


@pytest.mark.parametrize("storage", ["dense", "sparse", "tridiagonal"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("family", [AR2, TR2])
def test_exact_subproblems_reach_the_global_minimum(family, case, storage):
    h, g = quadratic(case)
    if storage == "tridiagonal":
        pencil = Tridiagonal(np.diag(h).copy(), np.append(np.diag(h, 1), 0.0))
    else:
        pencil = Factorisations(1e9, True).build(h if storage == "dense" else sp.csr_array(h))[0]
    secular = Secular(pencil, g)
    for sigma in SIGMAS:
        s, predicted, _ = secular.solve(*family.radius(sigma))
        assert model(family, sigma, h, g, s) == pytest.approx(least_value(family, sigma, h, g))
        assert predicted == pytest.approx(-(g @ s + s @ h @ s / 2))
        assert family is AR2 or np.linalg.norm(s) <= (1 + 1e-7) / sigma


@pytest.mark.parametrize("case", ["definite", "indefinite"])
@pytest.mark.parametrize("family", [AR2, TR2])
def test_krylov_steps_minimise_in_the_first_space_that_passes(family, case):
    h, g = quadratic(case)
    objective, point = at_origin(h, g)
    lanczos = Lanczos(objective, 1e8)
    spaces = Subspaces(lanczos, lanczos.start(objective.hessians.at(point), None, g, point.norm))
    for sigma in SIGMAS[1:]:
        s, predicted, _ = spaces.solve(*family.radius(sigma), family.allowed)
        basis = g[:, None] / point.norm
        for _ in range(N):
            small = basis.T @ h @ basis, basis.T @ g
            pencil = Factorisations(1e9, True).build(small[0])[0]
            y, _, shift = Secular(pencil, small[1]).solve(*family.radius(sigma))
            rest = g + h @ basis @ y
            if family is AR2 and np.linalg.norm(rest) <= sigma * (y @ y):
                break
            if family is TR2 and np.linalg.norm(rest + shift * basis @ y) <= point.norm / 10:
                break
            basis = np.linalg.qr(np.column_stack([basis, h @ basis[:, -1]]))[0]
        assert model(family, sigma, h, g, s) == pytest.approx(least_value(family, sigma, *small))
        assert predicted == pytest.approx(-(g @ s + s @ h @ s / 2))


@pytest.mark.parametrize("case", ["definite", "indefinite"])
def test_an2c_shifts_by_the_root_of_sigma_times_the_gradient_norm(case):
    h, g = quadratic(case)
    objective, point = at_origin(h, g)
    shift = np.sqrt(3 * point.norm) + max(-np.linalg.eigvalsh(h)[0], 0)
    step = AN2C(objective, exact=True).prepare(point)(3.0).step
    np.testing.assert_allclose(step, np.linalg.solve(h + shift * np.eye(N), -g), rtol=1e-8)


@pytest.mark.parametrize(("exact", "theta"), [(True, 1.0), (False, 0.5)])
def test_an2c_scales_its_curvature_step_as_published(exact, theta):
    h, g = quadratic("indefinite")
    objective, point = at_origin(h, g)
    trial = AN2C(objective, exact).prepare(point)(1e-12)
    assert trial.kind.value == "curvature"
    assert np.linalg.norm(trial.step) == pytest.approx(theta * 1e3 * np.sqrt(point.norm / 1e-12))
    assert trial.step @ h @ trial.step < 0 and g @ trial.step <= 0


class Rosenbrock:
    n, x0 = 2, np.array([-1.2, 1.0])
    fun, jac = staticmethod(rosen), staticmethod(rosen_der)

    def hess(self, x):
        return sp.csr_array(rosen_hess(x))

    def hessp(self, x, v):
        return rosen_hess(x) @ v


class Undefined(Rosenbrock):
    def fun(self, x):
        return rosen(x) if np.array_equal(x, self.x0) else np.nan


@pytest.mark.parametrize("name", METHODS)
def test_each_method_solves_rosenbrock_with_its_kind_of_derivative(name):
    run = measure(METHODS[name], Rosenbrock())
    assert run["solved"] and run["f"] < 1e-11 and run["iterations"] < 100
    assert (run["hessp"] > 0, run["hess"] > 0) == (name.endswith("K"), not name.endswith("K"))


@pytest.mark.parametrize("name", METHODS)
def test_each_method_gives_up_where_no_step_is_accepted(name):
    run = measure(METHODS[name], Undefined())
    assert not run["solved"] and run["iterations"] < 100
