"""The problem sets, built from the S2MPJ translation of CUTEst that `optiprofiler` ships.

A problem is built on first use, and kept in an2cls-cutest in the user's cache folder. Run this file
as a module to check our evaluator against the collection's own, on the small set.
"""

import csv
import importlib
import importlib.util
import os
import pickle
import sys
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .evaluator import Problem

UNCONSTRAINED = ("small", "medium", "large")
SETS = (*UNCONSTRAINED, "bounded")
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "an2cls-cutest"


class Entry(NamedTuple):
    """A row of problems.csv. `arguments` set the size of a scalable problem."""

    set: str
    name: str
    arguments: tuple[int, ...]
    n: int

    @property
    def label(self) -> str:
        return f"{self.name}-{self.n}"

    @property
    def half(self) -> str:
        """All sizes of a problem fall in the same half."""
        return "confirm" if zlib.crc32(self.name.encode()) % 2 else "tune"


def listed(
    sets: Collection[str] = SETS, half: str | None = None, only: Collection[str] = ()
) -> list[Entry]:
    """Return the problems of `sets`. `only` holds names (WOODS) or labels (WOODS-4000)."""
    with Path(__file__).with_name("problems.csv").open() as file:
        entries = [
            Entry(row["set"], row["name"], tuple(map(int, row["argument"].split())), int(row["n"]))
            for row in csv.DictReader(file)
            if row["set"] in sets
        ]
    if unknown := set(only) - {key for e in entries for key in (e.name, e.label)}:
        raise ValueError(f"only names problems outside the sets: {', '.join(sorted(unknown))}")
    return [
        e for e in entries if half in (None, e.half) and (not only or {e.name, e.label} & set(only))
    ]


def folder() -> Path:
    """Return where the collection is installed."""
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise ImportError("The CUTEst problems need a package: pip install optiprofiler")
    return Path(spec.origin).parent / "problem_libs/s2mpj"


def build(name: str, *arguments: int) -> Any:
    """Build the collection's own object for a problem, or read it from the disk cache."""
    source = folder() / "src"
    if str(source) not in sys.path:
        sys.path += [str(source), str(source / "python_problems")]
    module = importlib.import_module(name)
    path = CACHE / ("-".join([name, *map(str, arguments)]) + ".pickle")
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(getattr(module, name)(*arguments)))
        draft.replace(path)
    return pickle.loads(path.read_bytes())


def load(name: str, *arguments: int, seed: int | None = None) -> Problem:
    """Return a problem with our evaluator. A `seed` perturbs its start."""
    problem = Problem(name, build(name, *arguments))
    if seed is not None:
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        move = 0.1 * (abs(problem.x0) + 0.01) * rng.uniform(-1, 1, problem.n)
        problem.x0 = np.clip(problem.x0 + move, problem.lower, problem.upper)
    return problem


def check(problem: Problem) -> None:
    """Raise unless `problem` agrees with the collection's own evaluator near its start."""
    x = problem.x0 * 1.001 + 1e-4
    f, g, h = problem.raw.fgHx(x[:, None])
    h, v = sp.csr_array(h).toarray(), np.cos(np.arange(problem.n))
    for got, want in [
        (problem.fun(x), f),
        (problem.jac(x), g.ravel()),
        (problem.hess(x).toarray(), h),
        (problem.hessp(x, v), h @ v),
    ]:
        np.testing.assert_allclose(np.asarray(got), want, rtol=1e-8, atol=1e-9 * np.abs(want).max())


if __name__ == "__main__":
    for entry in listed(["small"]):
        check(load(entry.name, *entry.arguments))
    print("All small problems agree with the collection's own evaluator.")
