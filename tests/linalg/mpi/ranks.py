"""What each rank runs for tests/test_mpi.py. It records outcomes, and the tests judge them."""

import contextlib
import gc
import io
import pickle
import sys
import tracemalloc
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from mpi4py import MPI
from sliced import CUTS, SOLVES, Chain

import an2cls

WORLD, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])
LAST = WORLD.rank == WORLD.size - 1  # the rank on which things go wrong


class Counted(MPI.Intracomm):
    """Dup keeps the class, and the chain uses no Allreduce, so this counts the solver's."""

    calls = 0

    def Allreduce(self, *arguments):
        Counted.calls += 1
        super().Allreduce(*arguments)


def chain(layout="uneven", **arguments):
    return Chain(Counted(WORLD), CUTS[layout][WORLD.size], **arguments)


def solve(name, layout):
    arguments, options = SOLVES[name]
    p = chain(layout, **arguments)
    return p.solve(**options(p))


def few(form):
    """The convergence test measures every direction of so short a chain."""
    p = Chain(Counted(WORLD), {1: [0, 7], 2: [0, 2, 7], 3: [0, 4, 4, 7]}[WORLD.size], decades=2)
    return p.solve(**({} if form == "hessp" else {"hessp": None}))


def reductions(name):
    """Return the number of reductions from each product to the next, in one long Lanczos run."""
    p, counts = chain(k=200.0), []
    options = SOLVES[name][1](p) | {"step": "krylov"}
    state = p.solve(maxiter=6, **options).state
    function = "jac" if "differences" in name else "hessp"
    options[function] = lambda *xv: counts.append(Counted.calls) or getattr(p, function)(*xv)
    p.solve(maxiter=7, resume=state, inexact=False, **options)
    return np.diff(counts)[2:-1]  # the start checks the symmetry, and a gradient ends the step


def resumed(name):
    arguments, options = SOLVES[name]
    p, path = chain("empty", **arguments), FOLDER / f"state-{WORLD.rank}.npz"
    p.solve(maxiter=3, **options(p)).state.save(path)
    return p.solve(resume=path, **options(p))


def misresumed(kind):
    """One rank takes its state of another iteration, or a neighbour's of the same length."""
    p = Chain(WORLD, np.arange(WORLD.size + 1) * 20)
    state = p.solve(maxiter=100 if kind == "finished" else 2).state
    wrong = p.solve(maxiter=1).state if kind == "older" else WORLD.bcast(state)
    return p.solve(resume=wrong if LAST else state)


def memory(M):
    """Return the peak on each rank, in whole vectors, when the first holds very little."""
    n = 2_000_000
    p = Chain(WORLD, [0, *np.linspace(100, n, WORLD.size).astype(int)], k=0.1)
    tracemalloc.start()
    try:
        assert p.solve(M=M, maxiter=2).nit == 2
        return tracemalloc.get_traced_memory()[1] / (8 * n)
    finally:
        tracemalloc.stop()


def fault(target, kind, call):
    """Spoil one function on the last rank from a given call on, after its collectives."""
    p, calls = chain(), count(1)
    functions = {"M": p.smooth, "M(x)": p.inverse_at, "callback": lambda x: p.gather(0)}
    function = functions.get(target) or getattr(p, target.split()[0])

    def spoilt(*arguments):
        value = function(*arguments)
        if not LAST or next(calls) < call:
            return value
        if kind in ("raise", "stop"):
            raise StopIteration if kind == "stop" else KeyError("on purpose")
        return value * np.nan if kind == "nan" else np.zeros(7)

    options = {
        "hessp": {"hessp": spoilt, "step": "krylov"},
        "M": {"M": p.operator(spoilt)},
        "M(x)": {"M": spoilt},
        "hessp with M": {"hessp": spoilt, "M": p.operator(p.smooth)},
        "jac forward": {"jac": spoilt, "hessp": None},
        "jac central": {"jac": spoilt, "hessp": None, "hess": "3-point"},
        "hessp in bounds": {"hessp": spoilt, "bounds": p.bounds()},
    }
    return p.solve(**options.get(target, {target: spoilt}))


def late(products):
    """The last rank's clock passes the limit at a given product."""
    p, calls = chain(), []
    with mock.patch("time.monotonic", lambda: 9.0 * (LAST and len(calls) >= products)):
        return p.solve(
            hessp=lambda x, v: calls.append(1) or p.hessp(x, v), max_time=5, step="krylov"
        )


def dropped():
    """Return the communicators that are left of a finished run and of an abandoned one."""
    p, made, duplicate = chain(), [], Counted.Dup
    with mock.patch.object(Counted, "Dup", lambda c: made.append(duplicate(c)) or made[-1]):
        p.solve()
        next(an2cls.Solver(p.fun, p.x0, jac=p.jac, comm=p.comm))
    gc.collect()
    return [bool(comm) for comm in made]


def argument(name):
    """Give the last rank alone one argument that differs."""
    p = chain()
    n = p.x0.size
    options = {
        "x0": {"x0": p.x0 * np.nan},
        "gtol": {"gtol": -1},
        "fun": {"fun": 3},
        "M": {"M": np.eye(n + 1)},
        "resume": {"resume": FOLDER / "absent"},
        "other gtol": {"gtol": 1e-3},
        "other hessp": {"hessp": None},
        "indefinite M": {"M": -1e3 * np.eye(n)},
        "unsymmetric M": {"M": np.tri(n)},
        "max_time": {"max_time": 0},
    }[name]
    return p.solve(**options if LAST else {"M": np.eye(n)} if "M" in options else {})


def refused(name):
    p = chain()
    n = p.x0.size
    options = {
        "exact": {"step": "exact"},
        "dense": {"hess": lambda x: np.eye(n)},
        "sparse": {"hess": sp.eye_array(n)},
        "BFGS": {"hess": scipy.optimize.BFGS()},
        "no jac": {"jac": None},
        "local fun": {"fun": lambda x: float(x @ (x - 2)), "jac": lambda x: 2 * x - 2},
        "all empty": {"x0": []},
        "comm": {"comm": "world"},
    }
    return p.solve(**options.get(name, {"M": name}))


def printed():
    with contextlib.redirect_stdout(io.StringIO()) as text:
        chain("empty").solve(disp=True)
    return text.getvalue()


def through_scipy():
    p = chain()
    given = {"jac": p.jac, "hessp": p.hessp, "options": {"comm": WORLD, "M": False}}
    return scipy.optimize.minimize(p.fun, p.x0, method=an2cls.minimize, **given)


def paired(through_scipy):
    """Bounds hold the last rank's slice still, so each of its calls of `fun` has the same x."""
    p = chain()
    width = 0.0 if LAST and WORLD.rank else 2.0
    given = {"fun": lambda x: (p.fun(x), p.jac(x)), "jac": True, "bounds": [(-width, width)]}
    if not through_scipy:
        return p.solve(hessp=None, **given)
    return scipy.optimize.minimize(
        x0=p.x0, method=an2cls.minimize, options={"comm": WORLD}, **given
    )


def main():
    """Each outcome is written at once, so that the test can name a case that hangs."""
    with open(FOLDER / f"{WORLD.rank}.pickle", "wb", buffering=0) as file:
        for case in pickle.loads((FOLDER / "cases").read_bytes()):
            try:
                outcome = globals()[case[0]](*case[1:])
            except Exception as error:
                outcome = error
            pickle.dump(outcome, file)


if __name__ == "__main__":
    main()
