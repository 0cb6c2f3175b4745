"""What MPI gains, what a Lanczos step costs with it, and what it costs a serial solve.

python -m asv_benchmarks.mpi [--reference COMMIT [--against COMMIT]]
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
WORKER = [sys.executable, "-m", "asv_benchmarks.mpi_worker"]
SINGLE = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# For each unknown in a Lanczos step: v·w reads 2 vectors, the recurrence reads 3 and writes 1,
# and storing Mq reads 2 and writes 1.
BYTES = {"plain": 48, "preconditioned": 72}
SLICES = 100, 1000, 1_000_000, 2_000_000, 4_000_000


def launch(ranks: int, job: str, *arguments: int) -> Any:
    """Run a function of mpi_worker.py on single-threaded ranks, and return what it gives."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if mpiexec is None:
        raise RuntimeError("this benchmark needs mpiexec: pip install mpi4py mpich")
    worker = [sys.executable, "-m", "mpi4py", *WORKER[1:]]
    command = [mpiexec, "-n", str(ranks), *worker, job, *map(str, arguments)]
    env = SINGLE | {"MPIEXEC_TIMEOUT": "600"}
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=env, stdin=subprocess.DEVNULL))


def scaling(side: int = 2000, repeats: int = 2) -> dict[str, float]:
    """examples/mpi_pde.py and a triad on one rank and on two, in turn: the best of `repeats`."""
    runs = [[launch(ranks, "pde", side) for ranks in (1, 2)] for _ in range(repeats)]
    figures = {}
    for ranks, column in enumerate(zip(*runs, strict=True), 1):
        figures[f"time_{ranks}"] = min(run["time"] for run in column)
        figures[f"triad_{ranks}"] = max(run["triad"] for run in column)
        figures[f"products_{ranks}"] = column[0]["products"]
    return figures | {"ratio": figures["time_2"] / figures["time_1"]}


def cost_model(ranks: int, slices: tuple[int, ...] = SLICES) -> dict[str, float]:
    """Fit the solver's seconds per step as overhead + 2·reduction + bytes / bandwidth."""
    measured = launch(ranks, "steps", *slices)
    moved = np.outer(list(BYTES.values()), slices).ravel()
    seconds = np.ravel([measured[kind] for kind in BYTES])
    terms = np.column_stack([np.ones(moved.size), moved]) / seconds[:, None]  # relative errors
    fixed, per_byte = fit = np.linalg.lstsq(terms, np.ones(moved.size))[0]
    return {
        "overhead": fixed - 2 * measured["reduction"],
        "reduction": measured["reduction"],
        "bandwidth": 1 / per_byte,
        "misfit": abs(terms @ fit - 1).max(),
    }


def serial_cost(reference: str, against: str = "HEAD", rounds: int = 4) -> dict[int, dict]:
    """Time serial solves by two commits, in turn, in a new pair of processes for each round."""
    repeats = {1000: 100, 100_000: 5}
    runs: dict[int, list] = {n: [] for n in repeats}
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        for commit, tree in (reference, old), (against, new):
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        for _ in range(rounds):
            with contextlib.ExitStack() as stack:
                workers = [
                    stack.enter_context(
                        subprocess.Popen([*WORKER, "serve", tree], cwd=ROOT, env=SINGLE, **pipes)
                    )
                    for tree in (old, new)
                ]
                for worker in workers:
                    worker.stdout.readline()  # it has loaded its kernels
                for n, count in repeats.items():
                    runs[n] += [[_ask(worker, n) for worker in workers] for _ in range(count)]
    figures = {}
    for n, pairs in runs.items():
        times = np.array([[seconds for seconds, _ in pair] for pair in pairs])
        before, after = times.min(axis=0)
        figures[n] = {
            "before": before,
            "after": after,
            "ratio": after / before,
            "median_ratio": np.median(times[:, 1] / times[:, 0]),
            "same_bits": len({digest for pair in pairs for _, digest in pair}) == 1,
        }
    return figures


def _ask(worker: Any, n: int) -> tuple[float, str]:
    print(n, file=worker.stdin)
    return json.loads(worker.stdout.readline())


def _show(title: str, figures: dict) -> None:
    listed = ", ".join(f"{key} {value:.4g}" for key, value in figures.items())
    print(f"{title} (load {os.getloadavg()[0]:.2f}): {listed}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reference", help="a commit to compare serial solves with")
    parser.add_argument("--against", default="HEAD", help="the commit that is compared with it")
    parser.add_argument("--side", type=int, default=2000, help="of the example's grid")
    options = parser.parse_args()
    print(f"Seconds, and bytes a second. The load is {os.getloadavg()[0]:.2f}.", flush=True)
    _show(f"Example, n = {options.side**2}", scaling(options.side))
    for ranks in (1, 2):
        _show(f"Lanczos step on {ranks} rank(s)", cost_model(ranks))
    if options.reference:
        for n, figures in serial_cost(options.reference, options.against).items():
            _show(f"Serial solve, n = {n}", figures)


if __name__ == "__main__":
    main()
