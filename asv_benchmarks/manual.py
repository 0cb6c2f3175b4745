"""Measure every figure of docs/benchmarks.md, in under an hour on two cores.

Each part's tables go to a Markdown file in the output folder. A part whose file is there is not run
again, so an interrupted command goes on when it is repeated. Let nothing else run meanwhile.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CUTEST = "cutest {} --limit 6 --jobs 2 --output OUTPUT/cutest --solvers {}"
KRYLOV = "Newton-CG trust-ncg trust-krylov galahad-tru-krylov galahad-arc-krylov"

# The module of asv_benchmarks that measures each part, and its arguments.
PARTS = {
    "workloads": "workloads --seeds 0 1 2",
    "verdicts": "verdicts --parts fits bounds saddles noise flat large cost workloads",
    "packages": "packages",
    "large": "workloads.large",
    "growth": "workloads.large --growth",
    "threads": "workloads.large --threads",
    "hessians": "workloads.large --hessians",
    "noise": "workloads.noise --levels 1e-10 1e-7 1e-5 1e-3",
    "overhead": "overhead",
    "mpi": "mpi",
    "products": CUTEST.format("peers", f"an2cls-default {KRYLOV}"),
    "gradient": CUTEST.format("gradient", "an2cls-gradient L-BFGS-B"),
    "values": CUTEST.format("values", "an2cls-values BFGS"),
    "bounded": CUTEST.format("bounded", "an2cls-default L-BFGS-B galahad-trb-krylov"),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m asv_benchmarks.manual", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "manual")
    options = parser.parse_args()
    folder = options.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        if (path := folder / f"{name}.md").exists():
            continue
        module, *arguments = (word.replace("OUTPUT", str(folder)) for word in PARTS[name].split())
        command, start = [sys.executable, "-m", f"asv_benchmarks.{module}"], time.monotonic()
        done = subprocess.run([*command, *arguments], cwd=ROOT, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{done.stderr[-2000:]}\nThe part {name!r} failed.")
        path.write_text(done.stdout, encoding="utf-8")
        print(f"{name}: {time.monotonic() - start:.0f} s, in {path}", flush=True)


if __name__ == "__main__":
    main()
