"""Any user function may fail at any call: the run ends, and tells the truth."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from problems import rosenbrock

import an2cls


class Injected(Exception):
    pass


def spoil(value, fault, rng):
    if fault == "exception":
        raise Injected
    array = np.array(value.toarray() if sp.issparse(value) else value, float)
    if fault == "shape":
        array = np.zeros(np.add(array.shape or 1, 1))
    else:
        array.flat[rng.integers(array.size)] = fault
    return sp.csr_array(array) if sp.issparse(value) else array


def faulty(function, fault, when, lasting, rng):
    calls = itertools.count()

    def wrapped(*arguments):
        call, value = next(calls), function(*arguments)
        return spoil(value, fault, rng) if call == when or (lasting and call > when) else value

    return wrapped


def setups(problem, variant):
    keywords = {"fun": problem.fun, **problem.keywords(variant)}
    yield keywords
    if variant == "preconditioned":
        yield keywords | {"M": lambda x: keywords["M"]}
    if variant == "products":
        yield keywords | {"hessp": None}
        yield keywords | {"hessp": None, "jac": None}
        yield keywords | {"preset": "paper", "second_order": True}


@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf, "shape", "exception"])
def test_injected(variant, fault):
    problem, rng, endings = rosenbrock(3), np.random.default_rng(0), set()
    for keywords in setups(problem, variant):
        names = [name for name, value in keywords.items() if callable(value)]
        calls = [0, 1, 2, *rng.integers(3, 45, 4)]
        for name, when, lasting in itertools.product(names, calls, [False, True]):
            broken = {name: faulty(keywords[name], fault, when, lasting, rng)}
            try:
                result = an2cls.minimize(x0=problem.x0, **keywords | broken)
            except (Injected, ValueError) as error:
                assert fault == ("exception" if isinstance(error, Injected) else "shape")
                assert fault == "exception" or name in str(error)
                endings.add("raised")
                if (result := getattr(error, "an2cls_result", None)) is None:
                    continue  # there was no first point yet
            endings.add(result.status)
            assert result.nit < 2000
            assert problem.fun(result.x) <= problem.fun(problem.x0)
            assert not result.success or np.linalg.norm(problem.jac(result.x)) <= 1.01e-6
    assert len(endings) > 1
