"""Print a pin for each minimum version that pyproject.toml declares for users."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
needs = project["dependencies"]
for extra in ("amg", "cholmod", "jax", "mpi", "plot", "torch"):
    needs += extras[extra]
for need in needs:
    found = re.fullmatch(r"([\w-]+)>=([\d.]+)", need)
    assert found, f"{need} has no minimum version"
    print(f"{found[1]}=={found[2]}")
