"""The library works in the places where people run it. Each test starts a Python of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from problems import ROOT

# `norm_bound` reads TINY from another file, and is cheap to compile.
BOUND = """
import numpy as np
from an2cls.kernels.tridiagonal import norm_bound
print(norm_bound(np.zeros(2), np.zeros(2)), sum(norm_bound.stats.cache_hits.values()))
"""


def run(code, folder, **variables):
    command = [sys.executable, "-B", "-W", "error", "-c", code]
    env = {key: str(value) for key, value in (os.environ | variables).items()}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.fixture
def checkout(tmp_path):
    """A copy of the source as Git lays it out without symbolic links."""
    for name in ("an2cls", "kernels"):
        skipped = shutil.ignore_patterns("__pycache__", "kernels")
        shutil.copytree(ROOT / name, tmp_path / "checkout" / name, ignore=skipped)
    (tmp_path / "checkout/an2cls/kernels").write_text("../kernels")
    return tmp_path / "checkout"


def test_checkout_without_links(checkout):
    [place] = run("import an2cls; print(an2cls.kernels.jit.__file__)", checkout)
    assert Path(place).samefile(checkout / "kernels/jit.py")


def test_cache_follows_every_source(checkout, tmp_path):
    assert run(BOUND, checkout, NUMBA_CACHE_DIR=tmp_path) == ["1e-280", "0"]
    assert run(BOUND, checkout, NUMBA_CACHE_DIR=tmp_path) == ["1e-280", "1"]
    source = checkout / "kernels/jit.py"
    source.write_text(source.read_text("utf-8").replace("1e-280", "1e-270"), "utf-8")
    assert run(BOUND, checkout, NUMBA_CACHE_DIR=tmp_path) == ["1e-270", "0"]


def test_nothing_is_written_into_the_package(checkout, tmp_path):
    before = set(checkout.rglob("*"))
    for hits in "01":
        places = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": tmp_path, "HOME": tmp_path}
        assert run(BOUND, checkout, **places)[1] == hits or os.name == "nt"
    assert set(checkout.rglob("*")) == before


def test_the_cache_cannot_be_imported(tmp_path):
    # A folder with the package's name, in the working directory, would hide an editable install.
    run(BOUND, ROOT, NUMBA_CACHE_DIR=tmp_path)
    [folder] = tmp_path.iterdir()
    assert not folder.name.isidentifier()


@pytest.mark.parametrize("largest", [0, 3000])  # bytes: nothing fits, or a part of the file
def test_a_failed_write_costs_a_compilation(tmp_path, largest):
    pytest.importorskip("resource")
    quota = f"import resource as r; import an2cls; r.setrlimit(r.RLIMIT_FSIZE, ({largest},) * 2)"
    assert run(quota + BOUND, ROOT, NUMBA_CACHE_DIR=tmp_path) == ["1e-280", "0"]
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert run(BOUND, ROOT, NUMBA_CACHE_DIR=tmp_path) == ["1e-280", "0"]


@pytest.mark.parametrize("damage", ["truncated", "one bit"])
def test_a_damaged_cache_is_replaced(tmp_path, damage):
    run(BOUND, ROOT, NUMBA_CACHE_DIR=tmp_path)
    [file] = tmp_path.rglob("*.nbc")
    contents = bytearray(file.read_bytes())
    contents[len(contents) // 4] ^= 1
    file.write_bytes(contents[:200] if damage == "truncated" else contents)
    assert [run(BOUND, ROOT, NUMBA_CACHE_DIR=tmp_path)[1] for _ in range(2)] == ["0", "1"]


@pytest.mark.skipif(sys.platform in ("win32", "darwin"), reason="these have other conventions")
@pytest.mark.parametrize("value", ["", "relative"])
def test_xdg_cache_home_counts_only_if_absolute(checkout, tmp_path, value):
    before = set(checkout.rglob("*"))
    run("import an2cls", checkout, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=value, HOME=tmp_path)
    assert set(checkout.rglob("*")) == before
    assert (tmp_path / ".cache/an2cls-kernels").is_dir()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the workers are forked")
def test_workers_that_compile_at_once_leave_a_sound_cache(tmp_path):
    prelude = """
import numpy as np
from an2cls.kernels.banded import width
def call(dtype):
    return width(np.array([0, 2, 3], dtype), np.array([0, 1, 1], dtype))
"""
    # Every worker has compiled, and is about to rename its file, before any of them does so.
    race = """
import multiprocessing, os
context = multiprocessing.get_context("fork")
barrier, replace = context.Barrier(3), os.replace
def replace_together(*paths):
    barrier.wait(120)
    replace(*paths)
os.replace = replace_together
workers = [context.Process(target=call, args=[t]) for t in (np.int32, np.int64, np.int64)]
for worker in workers:
    worker.start()
for worker in workers:
    worker.join()
    print(worker.exitcode)
"""
    one_thread = {"OMP_NUM_THREADS": 1, "OPENBLAS_NUM_THREADS": 1}  # Or Python warns of the fork.
    assert run(prelude + race, ROOT, NUMBA_CACHE_DIR=tmp_path, **one_thread) == ["0"] * 3
    later = "print(call(np.int32), call(np.int64), sum(width.stats.cache_hits.values()))"
    assert run(prelude + later, ROOT, NUMBA_CACHE_DIR=tmp_path) == ["1", "1", "2"]
    assert [path.suffix for path in tmp_path.rglob("*") if path.is_file()] == [".nbc"] * 2


def test_without_the_compiler():
    code = """
import numpy as np, scipy.sparse as sp
from problems import VARIANTS, chain, double_well, quadratic, rosenbrock
for variant in VARIANTS:
    for options in [{}, {"bounds": [(-2, 2)]}, {"second_order": True, "preset": "paper"}]:
        print(abs(rosenbrock(3).solve(variant, **options).x - 1).max() < 1e-5)
for options in [{"M": "jacobi"}, {"M": "ichol"}, {"step": "exact"}, {"max_memory": 0}]:
    print(double_well(60).solve("csr", **options).success)
grid = quadratic(sp.kronsum(chain(12), chain(12), "csr"), np.ones(144))
print(grid.solve("sparse").success)
"""
    assert set(run(code, ROOT / "tests", NUMBA_DISABLE_JIT=1)) == {"True"}


@pytest.mark.parametrize("early", ["", "import an2cls"])
def test_a_thread_that_outlives_the_main_one(early):
    code = f"""
import threading, numpy as np, numba, scipy.optimize
{early}
def solve():
    threading.main_thread().join()
    import an2cls
    given = dict(jac=lambda x: 2 * x, hessp=lambda x, v: 2 * v)
    print(an2cls.minimize(lambda x: (x * x).sum(), np.ones(300_000), **given).success)
threading.Thread(target=solve).start()
"""
    assert run(code, ROOT, OMP_NUM_THREADS=2, NUMBA_NUM_THREADS=2) == ["True"]
