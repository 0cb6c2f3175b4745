"""A wrong gradient is refused, and a right one is not, however awkward the function."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from problems import banana

import an2cls

WRONG = "its gradient does not show"


BROKEN = {
    "flat at the start": (lambda L, x: ((x - 1) ** 2).sum() + (L.cut(x) ** 4).sum(), [0, 0]),
    "a small part": (lambda L, x: banana(x) + 0.01 * (L.cut(x) ** 2).sum(), [-1.2, 1]),
    "a light unknown": (lambda L, x: 1e9 * x[0] ** 2 + x[1] * L.cut(x[1]), [1, 1]),
    "one of many": (lambda L, x: (x[1:] ** 2).sum() + 1e-4 * L.cut(x[0]), np.ones(10_000)),
    "a tiny start": (lambda L, x: ((x - 1) ** 2).sum() + (L.cut(x) ** 2).sum(), [1e-9, 1e-9]),
    "float32": (lambda L, x: (L.cast(x * L.cut(x) - x, "float32")).sum(), [0, 0]),
    "a huge value": (lambda L, x: 1e9 + (x * L.cut(x)).sum(), [1, 2]),
    "one side": (lambda L, x: ((-x) ** 1.5 + L.cut(x)).sum(), [0, 0]),
}
SOUND = {
    "float32": (lambda L, x: 1e3 + banana(L.cast(x, "float32")), [-1.2, 1]),
    "cancelling": (lambda L, x: ((x + 1e12) - 1e12).sum() + (x**2).sum(), [1, 2]),
    "bad scales": (lambda L, x: L.xp.cosh(1e7 * x[0]) + (1e-7 * x[1] - 1) ** 2, [0, 0]),
    "a huge value": (lambda L, x: 1e15 + banana(x), [-1.2, 1]),
    "kinks": (lambda L, x: abs(L.xp.sin(300 * x)).sum() + abs(x).max(), np.zeros(50)),
    "ripples": (lambda L, x: (x**2 + 1e-6 * L.xp.sin(1e6 * x)).sum(), [1, 2]),
    "noise": (lambda L, x: (x**2 + 1e-7 * L.cut(L.xp.sin(1e13 * x))).sum(), [1, 2]),
    "one side": (lambda L, x: ((-x) ** 1.5 + x).sum(), [0, 0]),
    "a harmless cut": (lambda L, x: L.xp.exp(x - L.cut(x)).sum() * 0 + banana(x), [0, 0]),
}


@pytest.mark.parametrize("kind", BROKEN)
def test_broken(library, kind):
    f, x0 = BROKEN[kind]
    with pytest.raises(ValueError, match=WRONG):
        an2cls.Solver(x0=x0, **library.adapt(lambda x: f(library, x)))


@pytest.mark.parametrize("kind", SOUND)
def test_sound(library, kind):
    f, x0 = SOUND[kind]
    problem = library.adapt(lambda x: f(library, x))
    solver = an2cls.Solver(problem["fun"], x0, jac=problem["jac"])
    assert solver.result.nfev == 1


def test_the_tests_stay_in_bounds(torch):
    seen = []
    problem = an2cls.from_torch(lambda x: seen.append(x.tolist()) or (x * x.detach()).sum())
    with pytest.raises(ValueError, match=WRONG):
        an2cls.minimize(x0=[5, 0, 2], bounds=[(0, 1), (-1e-3, 0), (2, 2)], **problem)
    assert np.all((np.array(seen) >= [0, -1e-3, 2]) & (np.array(seen) <= [1, 0, 2]))


def test_other_callers_and_the_way_out(library):
    def f(x):
        return ((x - 1) ** 2).sum() + 1e-3 * library.cut(x).sum()

    with pytest.raises(ValueError, match="check=False"):
        scipy.optimize.minimize(x0=[0, 0], method="Newton-CG", **library.adapt(f))
    assert "gradient" in an2cls.check_derivatives(x0=[0.3, 0.4], **library.adapt(f)).failed
    assert_allclose(an2cls.minimize(x0=[0, 0], **library.adapt(f, check=False)).x, 1, atol=1e-2)


def test_a_later_solve_is_tested_too(library):
    def f(x, weight):
        return ((x - 1) ** 2 + library.xp.asarray(weight) * library.cut(x)).sum()

    problem = library.adapt(f)
    assert an2cls.minimize(x0=[0, 0], args=(np.zeros(2),), **problem).success
    with pytest.raises(ValueError, match=WRONG):
        an2cls.minimize(x0=[0, 0], args=(np.ones(2),), **problem)
