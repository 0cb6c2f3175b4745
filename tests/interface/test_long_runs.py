"""Limits, interruptions, stepping by hand, and what a run shows of itself."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import Counter, chain, quadratic, rosenbrock

import an2cls
from an2cls import Status
from an2cls._problem import budget
from an2cls._steps import lanczos


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only when a test says so."""

    class Clock:
        now = step = 0.0

        def monotonic(self):
            self.now += self.step
            return self.now

    clock = Clock()
    monkeypatch.setattr(budget, "time", clock)
    return clock


def long_lanczos_run():
    return quadratic(chain(2000, 2.0), 1e3 * np.sin(np.linspace(0, np.pi, 2002))[1:-1] ** 0.5)


def test_max_time_holds_inside_lanczos(clock):
    problem = long_lanczos_run()

    def slow(x, v):
        clock.now += 0.01
        return problem.hess(x) @ v

    result = problem.solve(hessp=slow, max_time=2.0, M=False)
    assert result.status == Status.MAX_TIME
    assert 200 <= result.nhev <= 201
    assert result.fun < problem.fun(problem.x0)


def test_max_time_holds_inside_the_compiled_loop(clock, monkeypatch):
    monkeypatch.setattr(lanczos, "OPERATIONS_PER_CALL", 0)
    clock.step = 0.01
    result = long_lanczos_run().solve("csr", max_time=2.0)
    assert result.status == Status.MAX_TIME
    assert 100 < result.nprod <= 200


@pytest.mark.parametrize("maxfev", [1, 2, 5, 50, 170])
@pytest.mark.parametrize("paired", [False, True])
def test_maxfev_holds_inside_differences(maxfev, paired):
    problem = rosenbrock(30)
    fun = Counter((lambda x: (problem.fun(x), problem.jac(x))) if paired else problem.fun)
    result = an2cls.minimize(fun, problem.x0, jac=paired or None, maxfev=maxfev)
    assert (result.status, fun.calls) == (Status.MAX_EVALUATIONS, maxfev)
    assert result.fun == problem.fun(result.x) <= problem.fun(problem.x0)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError, StopIteration])
def test_an_exception_carries_the_best_point(variant, kind):
    problem, calls = rosenbrock(4), itertools.count()

    def jac(x):
        if next(calls) == 8:
            raise kind
        return problem.jac(x)

    with pytest.raises(kind) as caught:
        problem.solve(variant, jac=jac)
    partial = caught.value.an2cls_result
    assert (partial.success, partial.status) == (False, Status.UNFINISHED)
    assert partial.fun == problem.fun(partial.x) < problem.fun(problem.x0)
    assert_array_equal(problem.solve(variant, resume=partial.state).x, problem.solve(variant).x)


def test_stepping_by_hand(variant):
    problem = rosenbrock(4)
    whole = problem.solve(variant, history=True)
    solver = an2cls.Solver(problem.fun, problem.x0, **problem.keywords(variant))
    first = list(itertools.islice(solver, 5))
    assert (solver.result.status, solver.result.nit) == (Status.UNFINISHED, 5)
    assert first + list(solver) == whole.history
    assert_array_equal(solver.result.x, whole.x)
    assert solver.result.success
    assert next(solver, None) is None


def test_stop_iteration_in_fun_does_not_pass_for_the_end():
    values = iter([1.5, 1.2])
    with pytest.raises(RuntimeError, match="StopIteration"):
        list(an2cls.Solver(lambda x: next(values), [1.0], jac=np.cosh, hess=sp.eye_array(1)))


def test_history_makes_a_table():
    result = rosenbrock().solve(history=True, second_order=False)
    table = pd.DataFrame(result.history)
    assert {"fun", "gradient_norm", "sigma", "mu", "rho", "kind", "nprod"} <= set(table)
    assert list(table.nit) == list(range(1, result.nit + 1))
    assert (table.fun.iloc[-1], table.nprod.iloc[-1]) == (result.fun, result.nprod)
    assert "iterations>" in repr(result)
    assert rosenbrock().solve().history is None


def test_progress_is_plain_lines(capsys):
    result = rosenbrock(30).solve(disp=True)
    lines = capsys.readouterr().out.splitlines()
    assert all(line.isascii() and line.isprintable() for line in lines)
    assert [line.split()[0] for line in lines[2:5]] == ["0", "1", "2"]
    assert lines[-3].split()[0] == str(result.nit)
    assert lines[-2] == result.message
    rosenbrock().solve()
    assert capsys.readouterr().out == ""
