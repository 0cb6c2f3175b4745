"""Run benchmarks through asv in this environment, print them, and hold counts to the record.

    python asv_benchmarks/check.py                   # the quick benchmarks, as in CI
    python asv_benchmarks/check.py --update          # accept their counts as the new record
    python asv_benchmarks/check.py --bench slow.pde  # any selection, by regular expression

A quick benchmark is held to the record if its unit is one of `TOLERANCES`.
"""

import argparse
import itertools
import json
import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RECORD = ROOT / "asv_benchmarks" / "record.json"
QUICK = r"^quick\."

# How much worse than the record a count may be, since rounding differs among CPUs: the larger of
# a fraction of it and a fixed amount. More is worse, except for "solved".
TOLERANCES = {
    "iterations": (0.1, 1),
    "evaluations": (0.1, 1),
    "products": (0.1, 2),
    "vectors": (0.0, 1),
    "solved": (0.02, 0),
}


class Figure(NamedTuple):
    """A benchmark's result. The value is NaN if it failed or was skipped."""

    value: float
    unit: str


def run_asv(pattern: str) -> tuple[dict[str, Figure], bool]:
    """The figures of the benchmarks that match `pattern`, and whether asv ended well."""
    with tempfile.TemporaryDirectory() as folder:
        results, config = Path(folder, "results"), Path(folder, "asv.conf.json")
        settings = json.loads((ROOT / "asv.conf.json").read_text())
        settings |= {
            "repo": str(ROOT),
            "branches": ["HEAD"],
            "benchmark_dir": str(ROOT / settings["benchmark_dir"]),
            "results_dir": str(results),
            "env_dir": str(Path(folder, "env")),
        }
        config.write_text(json.dumps(settings))
        asv = [sys.executable, "-m", "asv"]
        if not Path("~/.asv-machine.json").expanduser().exists():
            subprocess.run([*asv, "machine", "--yes"], cwd=folder, check=True, capture_output=True)
        # asv saves the results of an existing environment only under a commit's name.
        options = ["--python=same", "--set-commit-hash=HEAD", "--show-stderr", "--bench", pattern]
        process = subprocess.run([*asv, "run", *options], cwd=folder, stdin=subprocess.DEVNULL)
        return read_results(results), process.returncode == 0


def read_results(folder: Path) -> dict[str, Figure]:
    """One figure for each benchmark and combination of parameters in asv's results folder."""
    figures = {}
    for path in folder.glob("*/*-existing*.json"):
        benchmarks = json.loads((folder / "benchmarks.json").read_text())
        saved = json.loads(path.read_text())
        for name, columns in saved["results"].items():
            row = dict(zip(saved["result_columns"], columns, strict=False))
            values = row["result"] or itertools.repeat(None)
            for params, value in zip(itertools.product(*row["params"]), values, strict=False):
                key = f"{name}({', '.join(params)})" if params else name
                figures[key] = Figure(
                    math.nan if value is None else value, benchmarks[name]["unit"]
                )
    return figures


def is_count(name: str, figure: Figure) -> bool:
    return bool(re.search(QUICK, name)) and figure.unit in TOLERANCES


def judge(name: str, figure: Figure | None, recorded: float | None) -> str:
    """A verdict on one figure. Those that fail the check start with "FAIL"."""
    if figure is None:
        return "FAIL: in the record, but not run"
    if not math.isfinite(figure.value):
        return "FAIL: no result"
    if not is_count(name, figure):
        return "" if recorded is None else "FAIL: in the record, but not a count"
    if recorded is None:
        return "FAIL: not in the record"
    fraction, amount = TOLERANCES[figure.unit]
    allowed = max(fraction * abs(recorded), amount)
    loss = recorded - figure.value if figure.unit == "solved" else figure.value - recorded
    if loss > allowed:
        return f"FAIL: worse than the record, {recorded:g}"
    return f"{'better than the record' if loss < -allowed else 'ok against'} {recorded:g}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--bench", default=QUICK, metavar="REGEX", help="the benchmarks to run")
    parser.add_argument("--update", action="store_true", help="record the selection's counts")
    args = parser.parse_args()
    try:
        selected = re.compile(args.bench).search
    except re.error as error:
        parser.error(f"--bench is not a regular expression: {error}")

    figures, ran = run_asv(args.bench)
    ran = ran and bool(figures) and all(math.isfinite(f.value) for f in figures.values())
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    if args.update and ran:
        record = {name: value for name, value in record.items() if not selected(name)}
        record |= {name: round(f.value, 2) for name, f in figures.items() if is_count(name, f)}
        RECORD.write_text(json.dumps(record, indent=2, sort_keys=True) + "\n")

    names = sorted(figures.keys() | filter(selected, record))
    width = max(map(len, names), default=0)
    failures = 0
    print()
    for name in names:
        verdict = judge(name, figures.get(name), record.get(name))
        failures += verdict.startswith("FAIL")
        value, unit = figures.get(name, Figure(math.nan, ""))
        print(f"{name:{width}} {value:10.4g} {unit:12}{verdict}".rstrip())
    if not ran:
        print(
            "\nA benchmark failed or none was selected: see asv's output. The record is unchanged."
        )
    elif failures:
        print(f"\n{failures} failed. If the change is meant, run again with --update and commit.")
    return 0 if ran and not failures else 1


if __name__ == "__main__":
    sys.exit(main())
