"""The file of finished runs, one JSON line each, from which a suite resumes."""

import json
import zlib
from contextlib import suppress
from pathlib import Path

import an2cls

from .rules import Run


def source_version() -> str:
    """Return a checksum of the solver's source, to tell which runs it has outdated."""
    root = Path(an2cls.__file__).parent
    paths = sorted({*root.rglob("*.py"), *root.glob("kernels/*.py")})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


class Journal:
    """The runs from one kind of start, as they count under one time limit. The last line wins."""

    def __init__(self, path: Path, limit: float, seed: int | None = None):
        self._path, self._limit, self._seed = path, limit, seed
        self._runs: dict[tuple[str, str], Run] = {}
        path.parent.mkdir(parents=True, exist_ok=True)
        for line in path.read_text().splitlines() if path.exists() else ():
            with suppress(json.JSONDecodeError):  # a blank line, or one that a kill cut short
                run = json.loads(line)
                if run["seed"] == seed:
                    self._runs[run["solver"], run["problem"]] = run

    def add(self, solver: str, problem: str, run: Run) -> None:
        key = {"solver": solver, "problem": problem, "seed": self._seed, "limit": self._limit}
        self._runs[solver, problem] = key | run
        with self._path.open("a") as file:
            file.write("\n" + json.dumps(key | run))

    def forget(self, solver: str, problem: str) -> None:
        if (solver, problem) in self._runs:
            self.add(solver, problem, {})

    def get(self, solver: str, problem: str) -> Run | None:
        """Return the run, or None if it is missing or timed out under a shorter limit."""
        run = self._runs.get((solver, problem), {})
        if "solved" not in run or (run.get("error") == "time" and run["limit"] < self._limit):
            return None
        late = run.get("seconds", 0) > self._limit
        return run | {"solved": False, "error": "time"} if late else run
