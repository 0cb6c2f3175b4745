"""Run benchmarks through asv in this environment, print them, and hold counts to the record.

    python asv_benchmarks/check.py                   # the quick benchmarks, as in CI
    python asv_benchmarks/check.py --update          # accept their counts as the new record
    python asv_benchmarks/check.py --bench slow.pde  # any selection, by regular expression

A quick benchmark is held to the record if its unit is one of `TOLERANCES`. If the kernels are
among the selection, the last release's are timed too. Times never fail the check.
"""

import argparse
import io
import itertools
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RECORD = ROOT / "asv_benchmarks" / "record.json"
QUICK = r"^quick\."
RELEASE = "e50b879"  # the commit of the last release
KERNEL_TIMES = "quick.kernels.Kernels.track_seconds"

# How much worse than the record a count may be, since rounding differs among CPUs: the larger of
# a fraction of it and a fixed amount. More is worse, except for "solved".
TOLERANCES = {
    "iterations": (0.1, 1),
    "evaluations": (0.1, 1),
    "products": (0.1, 2),
    "work": (0.1, 0),
    "calls": (0.05, 0.5),
    "vectors": (0.0, 1),
    "solved": (0.02, 0),
}


# The __init__.py of the benchmarks that run on the release.
RELEASE_GUARD = """
from pathlib import Path

import an2cls.kernels

if Path(__file__).resolve().parents[1] not in Path(an2cls.kernels.__file__).resolve().parents:
    raise ImportError(f"{an2cls.kernels.__file__} is not the release's")
"""


class Figure(NamedTuple):
    """A benchmark's result. The value is NaN if it failed or was skipped."""

    value: float
    unit: str


def run_asv(pattern: str, exported: Path | None = None) -> tuple[dict[str, Figure], bool]:
    """The figures of the benchmarks that match `pattern`, and whether asv ended well.

    `exported` is a folder whose an2cls and benchmarks take the place of the checkout's.
    """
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
        environment = dict(os.environ)
        if exported:
            settings["benchmark_dir"] = str(exported / "benchmarks")
            # asv discards PYTHONPATH, and sets it from this.
            environment["ASV_PYTHONPATH"] = os.pathsep.join([str(exported), str(ROOT)])
            environment["NUMBA_CACHE_DIR"] = str(exported / "cache")
        config.write_text(json.dumps(settings))
        asv = [sys.executable, "-m", "asv"]
        if not Path("~/.asv-machine.json").expanduser().exists():
            subprocess.run([*asv, "machine", "--yes"], cwd=folder, check=True, capture_output=True)
        # asv saves the results of an existing environment only under a commit's name.
        options = ["--python=same", "--set-commit-hash=HEAD", "--show-stderr", "--bench", pattern]
        process = subprocess.run(
            [*asv, "run", *options], cwd=folder, env=environment, stdin=subprocess.DEVNULL
        )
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


def export_release(folder: Path) -> bool:
    """Write the release and today's kernel benchmark into `folder`, if Git has the commit.

    The other benchmarks stay behind: asv would import them, and they need more than it has.
    """
    command = ["git", "-C", str(ROOT), "archive", RELEASE, "an2cls", "kernels"]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):  # not the link to kernels/
            path = folder / "an2cls" / member.name.removeprefix("an2cls/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())  # type: ignore[union-attr]
    quick = folder / "benchmarks" / "quick"
    quick.mkdir(parents=True)
    (quick.parent / "__init__.py").write_text(RELEASE_GUARD)
    for name in ("__init__.py", "kernels.py"):
        shutil.copy(ROOT / "asv_benchmarks" / "benchmarks" / "quick" / name, quick)
    return True


def against_release(figures: dict[str, Figure]) -> list[str]:
    """Time the last release's kernels, and return lines that set those in `figures` over them."""
    times = {name: f.value for name, f in figures.items() if name.startswith(KERNEL_TIMES)}
    if not times:
        return []
    title = f"Kernels against the last release, {RELEASE}"
    with tempfile.TemporaryDirectory() as folder:
        if not export_release(Path(folder)):
            return ["", f"{title}: skipped, since this clone lacks that commit."]
        before, _ = run_asv(re.escape(KERNEL_TIMES), Path(folder))
    if not before:
        return ["", f"{title}: no result. See asv's output."]
    lines = ["", f"{title}:", f"{'':16}{'now, us':>10}{'then, us':>10}{'ratio':>8}"]
    for name, now in times.items():
        kernel, then = name.removeprefix(KERNEL_TIMES).strip("(')"), before[name].value
        lines.append(f"{kernel:16}{1e6 * now:10.2f}{1e6 * then:10.2f}{now / then:8.2f}")
    return lines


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
    comparison = against_release(figures)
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
    for line in comparison:
        print(line)
    if not ran:
        print(
            "\nA benchmark failed or none was selected: see asv's output. The record is unchanged."
        )
    elif failures:
        print(f"\n{failures} failed. If the change is meant, run again with --update and commit.")
    return 0 if ran and not failures else 1


if __name__ == "__main__":
    sys.exit(main())
