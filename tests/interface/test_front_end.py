"""Another front end can hand the loop its own derivatives, and its own data for each point."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from an2cls import Status
from an2cls._base.status import Halt
from an2cls._interface.launch import launch
from an2cls._interface.settings import parse
from an2cls._interface.spellings import SciPyOptions
from an2cls._linalg.operators import as_operator
from an2cls._linalg.space import Space
from an2cls._problem.calls import Functions
from an2cls._problem.gradients import Gradients
from an2cls._problem.hessians import Hessians
from an2cls._problem.problem import Problem

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-T / 3) + np.cos(9 * T) / 100


def residuals(x):
    return x[0] * np.exp(-x[1] * T) - Y


def jacobian(x):
    return np.exp(-x[1] * T)[:, None] * np.c_[np.ones_like(T), -x[0] * T]


def test_gauss_newton_on_the_same_loop():
    reused = []

    class FromJacobian(Gradients):
        def at(self, x, f=np.nan):
            self.last = jacobian(x)
            return residuals(x) @ self.last

        def point(self, x, f):
            return replace(super().point(x, f), data=self.last)

    class GaussNewton(Hessians):
        def at(self, point):
            reused.append(point.data is not None)
            J = point.data if reused[-1] else jacobian(point.x)
            return as_operator(J.T @ J, self._space, "JᵀJ")

    cost = Functions(
        lambda x: residuals(x) @ residuals(x) / 2, lambda x: residuals(x) @ jacobian(x)
    )
    problem = Problem(cost, (2,), Space(2), gradients=FromJacobian, hessians=GaussNewton)
    loop = launch(problem, parse({}, SciPyOptions({}, list), 2), np.ones(2))
    with pytest.raises(Halt) as ended:
        for _ in range(100):
            loop.iterate()
    assert ended.value.status == Status.CONVERGED
    assert len(reused) > 2 and all(reused)
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    assert_allclose(
        loop.run.point.x, least_squares(residuals, [1, 1], jacobian, **tight).x, rtol=1e-7
    )
